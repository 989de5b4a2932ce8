"""What a sum or a comparison covers, from what its totals do."""

from dataclasses import replace

import numpy as np

from estimation import Flag
from estimation.core.coverage import Basis
from estimation.core.flags import names


def basis(remarks=0, **facts):
    return replace(Basis.plain(3, np.array(remarks)), **{name: np.array(own, bool) for name, own in facts.items()})


def flags_of(basis):
    return [names(bits) for bits in basis.flags().tolist()]


def test_a_sum_is_a_census_only_if_all_its_parts_are_and_lacks_what_any_lacks():
    months = basis(is_census=[1, 1, 0], lacks_strata=[0, 0, 1])
    sums = months.of_sums(np.array([[1, 1, 0], [1, 1, 1], [0, 0, 0]], bool))
    assert flags_of(sums) == ["census", "not_asked", ""]


def test_a_parent_has_a_full_overlap_only_if_all_its_domains_have():
    one = basis([Flag.FULL_OVERLAP, Flag.FULL_OVERLAP, Flag.SMALL_OVERLAP], is_benchmarked=[0, 0, 1])
    other = basis([Flag.FULL_OVERLAP, 0, 0])
    assert flags_of(Basis.of_all([one, other])) == ["full_overlap", "", "small_overlap benchmarked"]


def test_a_growth_rate_takes_the_warnings_of_its_base_but_not_those_on_its_links():
    totals = basis([Flag.NO_HISTORY | Flag.SUSPECT_VALUE, Flag.SMALL_OVERLAP, 0])
    growth = totals.of_comparisons(base=np.array([0, 1]), current=np.array([1, 2]))
    assert flags_of(growth) == ["small_overlap suspect_value", ""]


def test_a_total_that_lacks_a_stratum_is_no_census_and_has_units():
    empty = basis(is_census=[1, 1, 1], has_no_units=[1, 1, 1])
    assert flags_of(empty.lacking_strata(np.array([True, False, False])))[:2] == ["not_asked", "census no_population"]
