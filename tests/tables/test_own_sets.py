"""An office's own restrictions across variables."""

import numpy as np
import pytest

from estimation import JointRestrictionSet, restrict
from tests.office import assert_final_figures_stand, assert_same_figures
from tests.tables.shops import PARTS, Shops, assert_close, load_samples, totals

HEAD = "from estimation import JointRestrictionSet, Restriction\n"
BALANCE = """
def balance(sources):
    for period in sources.periods:
        gap = sources.total(["domestic", "export"], period) - sources.total("turnover", period)
        yield Restriction(f"balance {period}", gap)
OWN = JointRestrictionSet("balance", balance, ["turnover", "domestic", "export"], fixed=FIXED)
"""
QUOTA = """
def quota(sources):
    gap = sources.total("export", "2023-08") - 0.3 * sources.total("turnover", "2023-08")
    for value in VALUES:
        yield Restriction(f"quota {value}", gap, value, STD_ERROR)
OWN = JointRestrictionSet("quota", quota, ["turnover", "export"], fixed=FIXED)
"""


def configure(office, code, rest="", **names):
    definitions = "".join(f"{name} = {value!r}\n" for name, value in names.items())
    (office.folder / "office.py").write_text(HEAD + definitions + code)
    office.configure(f'[restrictions]\ncustom = ["office.py:OWN"]\n{rest}')


def test_parts_are_such_a_set(scenario):
    load_samples(scenario, "AB")
    configure(scenario, BALANCE, FIXED=["turnover"])
    scenario.run()
    own = scenario.export()
    scenario.start_afresh()
    scenario.configure(PARTS)
    scenario.run()
    assert_same_figures(own, scenario.export(), tolerance=1e-8)


@pytest.mark.slow
def test_without_a_fixed_variable_all_move_and_final_figures_stand(quick_office):
    load_samples(quick_office)
    configure(quick_office, BALANCE, FIXED=[])
    quick_office("run", "--period", "2023-07")
    before = quick_office.export()
    quick_office("run")
    table = totals(quick_office.export())
    assert_close(table["domestic"] + table["export"], table["turnover"])
    assert_final_figures_stand(before, quick_office.export())
    assert "matches its snapshot" in quick_office("verify")


def test_a_value_with_a_standard_error_is_weighed_as_by_the_general_estimator(scenario):
    load_samples(scenario)
    scenario.run()
    alone = (
        scenario.export(estimator="aligned", measure="total", period="2023-08")
        .set_index("variable")
        .loc[["export", "turnover"]]
    )
    configure(scenario, QUOTA, FIXED=[], VALUES=[0], STD_ERROR=100)
    scenario.revise(reopen="2023-01")
    expected = restrict([*alone["estimate"], 0], np.diag([*alone["std_error"] ** 2, 100**2]), [[1, -0.3, -1]])
    assert_close(totals(scenario.export()).loc[("A", "2023-08"), ["export", "turnover"]], expected.estimate[:2], 1e-6)


def test_what_a_set_binds_goes_on_holding_when_the_parts_are_fitted(scenario):
    load_samples(scenario)
    configure(scenario, QUOTA, PARTS, FIXED=["turnover"], VALUES=[0], STD_ERROR=0)
    scenario.run()
    august = totals(scenario.export()).loc["A", "2023-08"]
    assert_close(august[["export", "domestic"]], np.array([0.3, 0.7]) * august["turnover"])


def test_restrictions_that_contradict_each_other_are_named(quick_office):
    shops = Shops.simulate(np.random.default_rng(0), units=8)
    quick_office.load(frame=shops.frame(), responses=shops.responses())
    configure(quick_office, QUOTA, FIXED=[], VALUES=[0, 50], STD_ERROR=0)
    assert "quota 0, quota 50" in quick_office.refusal("run")
    configure(quick_office, QUOTA.replace('"export"]', '"exports"]'), FIXED=[], VALUES=[0], STD_ERROR=0)
    assert "did you mean 'export'" in quick_office.refusal("run")


@pytest.mark.parametrize(
    ("variables", "fixed"), [("ab", []), (["a", "b"], ["a", "b"]), (["a", "a"], []), (["a"], ["b"])]
)
def test_a_set_needs_a_variable_that_can_move(variables, fixed):
    with pytest.raises(ValueError, match="expected"):
        JointRestrictionSet("wrong", lambda _: (), variables, fixed)
