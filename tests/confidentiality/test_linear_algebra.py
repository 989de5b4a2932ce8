"""No withheld figure follows from the public ones, and little more is withheld than must be."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from estimation import Period
from schemas.keys import SERIES
from tests.confidentiality.tables import JANUARY, Publisher, basic_cells, follows, totals_of, with_ratios

PARTS = {
    "none": {"sales": []},
    "two": {"sales": ["home", "abroad"], "home": [], "abroad": []},
    "nested": {"sales": ["home", "abroad"], "home": [], "abroad": ["near", "far"], "near": [], "far": []},
}
MONTH = [Period(JANUARY, 1)]


def random_parents(random, domains, prefix):
    """Up to three levels. A parent may have a single child, and a domain no parent but TOTAL."""
    parents, nodes = {}, [[name] for name in domains]
    for level in range(random.integers(3)):
        homes = random.integers(-1, max(1, len(nodes) // 2), len(nodes))
        alone = [node for node, home in zip(nodes, homes, strict=True) if home < 0]
        joined = {
            f"{prefix}{level}{home}": sorted(leaf for at in np.flatnonzero(homes == home) for leaf in nodes[at])
            for home in np.unique(homes[homes >= 0])
        }
        parents, nodes = parents | joined, [*alone, *joined.values()]
    return parents | ({"TOTAL": list(domains)} if len(domains) > 1 else {})


def assert_nothing_follows(rows, earlier_exports):
    public, totals = rows[~rows["is_withheld"]], rows[rows["measure"] == "total"]
    withheld, zeros = totals[totals["is_withheld"]], totals[totals["estimate"] == 0]
    for wanted, also_known in ((withheld, []), (withheld[withheld["estimate"] != 0], [zeros])):
        assert not follows(wanted, public, *also_known).any()
        if earlier_exports:
            was_out_already = follows(wanted, *earlier_exports, *also_known)
            assert not (follows(wanted, public, *earlier_exports, *also_known) & ~was_out_already).any()


def live_through_vintages(seed, domain_count, parts, regions, sizes, zeros, vintages):
    random = np.random.default_rng(seed)
    domains = list("ABCDEFGHI"[:domain_count])
    offered = [name for name, count in (("region", regions), ("size", sizes)) if count > 1]
    variables = {
        name: {"parts": own, "breakdowns": [one for one in offered if random.random() < 0.8]}
        for name, own in (PARTS[parts] | {"staff": []}).items()
    }
    finest = [name for name, own in variables.items() if not own["parts"]]
    cells = basic_cells(random, domains, finest, 1 + vintages, regions, sizes, zeros, absent=zeros)
    quarterly = [name for name in domains[1:] if random.random() < 0.15]

    publisher, exports, parents = Publisher(), [], random_parents(random, domains, "P")
    for number in range(1, vintages + 1):
        if random.random() < 0.5:
            parents = random_parents(random, domains, random.choice(["P", "Q"]))
        ratios = {f"ratio{number}": [str(random.choice(list(PARTS[parts]))), "staff"]}
        periods = [period for length in (1, 3) for period in Period.between(JANUARY, JANUARY + number, length)]
        rows = with_ratios(totals_of(cells, parents, variables, periods, quarterly), ratios)

        def some_totals(series):
            is_total = series["variable"].isin(list(variables)).to_numpy()
            chances = np.where(is_total, random.random(len(series)), 1)
            return is_total & ((chances < 0.04) | (chances == chances.min()))

        before = publisher.withheld
        rows = publisher.publish(rows, parents, some_totals, variables, ratios, reopen=number > 1 and seed % 2 == 1)
        assert before <= publisher.withheld != set()
        assert_nothing_follows(rows, exports)
        exports.append(rows[~rows["is_withheld"]])


LIVES = {
    "seed": st.integers(0, 2**32),
    "domain_count": st.integers(1, 7),
    "parts": st.sampled_from(list(PARTS)),
    "regions": st.integers(1, 4),
    "sizes": st.integers(1, 2),
    "zeros": st.sampled_from([0.15, 0, 0.3]),
    "vintages": st.sampled_from([2, 3, 1]),
}


# A smaller seed is no simpler table, so shrinking would only take time.
@pytest.mark.slow
@settings(max_examples=7, phases=[Phase.generate])
@given(**LIVES)
def test_no_withheld_figure_follows_from_the_public_exports(**life):
    live_through_vintages(**life)


@pytest.mark.exhaustive
@settings(max_examples=200, phases=[Phase.generate])
@given(**LIVES)
def test_nor_does_it_in_many_more_tables(**life):
    live_through_vintages(**life)


def reorganise(seed, domains_come_and_go):
    """A confidential domain joins another parent, which keeps its name. All periods are revised."""
    random, domains = np.random.default_rng(seed), np.array(list("ABCDEFG"))
    variables = {"sales": {"breakdowns": ["region"] if seed % 2 else []}}
    cells = basic_cells(random, domains, regions=3)
    homes = dict(zip(domains, random.permutation(list("PPPQQRR")), strict=True))
    small = random.choice(domains, 3, replace=False)
    places = cells.groupby(["domain", "region"] if seed % 4 == 1 else "domain").ngroup()
    is_present, publisher, exports, secrets = np.ones(len(cells), bool), Publisher(), [], []

    def of_small_domains(series):
        return series["domain"].isin(small) & series["category"].isin(["north", ""] if seed % 3 else ["north"])

    for mover in small:
        if domains_come_and_go:
            is_present ^= np.isin(places, random.choice(places, 2))
        present = sorted(set(cells["domain"][is_present]))
        parents = {home: [name for name in present if homes[name] == home] for home in "PQR"} | {"TOTAL": present}
        rows = totals_of(cells, {name: own for name, own in parents.items() if own}, variables, MONTH)
        rows["terms"] = [terms & is_present for terms in rows["terms"]]
        rows = rows.assign(estimate=np.array(list(rows["terms"])) @ cells["value"].to_numpy()).query("estimate > 0")
        rows = publisher.publish(rows, parents, of_small_domains, variables, reopen=bool(exports))

        public = rows[~rows["is_withheld"]]
        secrets.append(rows[pd.MultiIndex.from_frame(rows[SERIES]).isin([*publisher.confidential, ("",) * 4])])
        if exports:
            wanted = pd.concat(secrets)
            is_lost = follows(wanted, public, *exports) & ~follows(wanted, *exports)
            assert set(wanted.loc[is_lost, SERIES].itertuples(index=False, name=None)) <= publisher.warned_of()
            assert domains_come_and_go or not publisher.warned_of()
        exports.append(public)
        homes[mover] = random.choice([home for home in "PQR" if home != homes[mover]])


@settings(max_examples=2, phases=[Phase.generate])
@given(seed=LIVES["seed"])
@pytest.mark.parametrize("domains_come_and_go", [False, True])
def test_a_reorganisation_gives_nothing_away_in_silence(seed, domains_come_and_go):
    reorganise(seed, domains_come_and_go)


@pytest.mark.exhaustive
@settings(max_examples=100, phases=[Phase.generate])
@given(seed=LIVES["seed"], domains_come_and_go=st.booleans())
def test_nor_do_many_more(seed, domains_come_and_go):
    reorganise(seed, domains_come_and_go)


def test_the_reader_does_find_a_figure_that_is_withheld_alone():
    cells = basic_cells(np.random.default_rng(0), list("ABC"))
    rows = totals_of(cells, {"TOTAL": list("ABC")}, {"sales": {}}, MONTH)
    for hidden, is_found in ((["A"], True), (["A", "B"], False)):
        is_hidden = rows["domain"].isin(hidden)
        assert follows(rows[is_hidden], rows[~is_hidden]).all() == is_found


def smallest_safe_choice(rows, is_primary, most):
    """The number and the size of the best partners, by trying every choice that spares TOTAL."""
    terms, sizes = np.array(list(rows["terms"]), float), rows["estimate"].to_numpy()
    candidates = np.flatnonzero(~is_primary & (rows["domain"] != "TOTAL"))
    for count in range(most + 1):
        for chosen in sorted(map(list, combinations(candidates, count)), key=lambda chosen: sizes[chosen].sum()):
            is_hidden = is_primary.copy()
            is_hidden[chosen] = True
            if not follows({"terms": terms[is_hidden]}, {"terms": terms[~is_hidden]}).any():
                return count, sizes[chosen].sum()
    raise AssertionError("the product's own choice is not safe")


def beside_the_best(seed, primaries):
    random = np.random.default_rng(seed)
    if seed % 2:
        domains, regions, variables = list("ABCD"), 3, {"sales": {"breakdowns": ["region"]}}
        parents = {"TOTAL": domains}
    else:
        domains, regions, variables = list("ABCDEFGH"), 1, {"sales": {}}
        parents = random_parents(random, domains, "P")
    rows = totals_of(basic_cells(random, domains, regions=regions), parents, variables, MONTH)
    rows = rows.sort_values(SERIES, ignore_index=True)
    is_primary = rows.index.isin(random.choice(rows.index[rows["domain"].isin(domains)], primaries, replace=False))
    rows = Publisher().publish(rows, parents, lambda _: is_primary, variables)
    partners = rows[rows["is_withheld"] & ~is_primary]
    return len(partners), partners["estimate"].sum(), *smallest_safe_choice(rows, is_primary, len(partners))


def compared(tables, primaries):
    outcomes = [beside_the_best(seed, primaries) for seed in range(tables)]
    return pd.DataFrame(outcomes, columns=["count", "size", "best_count", "best_size"])


def test_one_confidential_series_gets_the_fewest_and_smallest_partners():
    found = compared(6, primaries=1)
    assert list(found["count"]) == list(found["best_count"])
    np.testing.assert_allclose(found["size"], found["best_size"])


@pytest.mark.parametrize("tables", [6, pytest.param(200, marks=pytest.mark.exhaustive)])
def test_several_get_nearly_the_best_partners(tables):
    found = compared(tables, primaries=3)
    is_fewest = found["count"] == found["best_count"]
    print(is_fewest.mean(), np.isclose(found["size"], found["best_size"]).mean(), found.sum().to_dict())
    assert is_fewest.mean() >= 0.95
    assert found["size"][is_fewest].sum() <= 1.02 * found["best_size"][is_fewest].sum()


def test_four_categories_go_rather_than_two_whole_domains():
    variables, parents = {"sales": {"breakdowns": ["region", "size"]}}, {"TOTAL": list("AB")}
    cells = basic_cells(np.random.default_rng(0), list("AB"), regions=3, sizes=2)

    def west_and_large(series):
        return (series["domain"] != "TOTAL") & series["category"].isin(["west", "large"])

    rows = Publisher().publish(totals_of(cells, parents, variables, MONTH), parents, west_and_large, variables)
    assert rows.groupby("breakdown")["is_withheld"].sum().to_dict() == {"": 0, "region": 4, "size": 4}


def test_the_headline_stays_public_when_a_new_parent_is_out_already():
    """P is TOTAL less the old Q. It is quarterly, and TOTAL is not out yet for its newest quarter."""
    domains, variables, publisher = list("ABCDE"), {"sales": {}}, Publisher()
    cells = basic_cells(np.random.default_rng(0), domains, months=6)
    for last, parent in ((4, {"Q": list("BC")}), (5, {"P": list("ADE")})):
        periods = [period for length in (1, 3) for period in Period.between(JANUARY, JANUARY + last, length)]
        parents = parent | {"TOTAL": domains}
        rows = totals_of(cells, parents, variables, periods, quarterly="E")
        publisher.publish(
            rows, parents, lambda series: series["domain"].isin(list("BDEP")), variables, reopen=last == 5
        )
    assert {domain for domain, *_ in publisher.withheld} == set("BCDEP")
    assert publisher.warned_of() == {("P", "sales", "", "")}


def test_the_variables_of_a_joint_set_go_together():
    variables, parents = {"sales": {}, "costs": {}, "staff": {}}, {"TOTAL": list("ABC")}
    rows = totals_of(basic_cells(np.random.default_rng(0), list("ABC"), list(variables)), parents, variables, MONTH)
    publisher = Publisher()
    publisher.publish(
        rows,
        parents,
        lambda series: (series["domain"] == "A") & (series["variable"] == "sales"),
        joint=[("sales", "costs")],
    )
    partner = max(domain for domain, *_ in publisher.withheld)
    assert partner in "BC"
    assert publisher.withheld == {(domain, name, "", "") for domain in ("A", partner) for name in ("sales", "costs")}
