"""Which strata have no sample for a variable. Stratum 0 always has one, and stratum 1 is the one in doubt."""

import numpy as np
import pytest

from estimation.design.not_asked import Population, Questionnaires, strata_not_asked

# What a unit returns for another variable, and for this one. None is no row in a long table, and a blank in a wide one.
BOTH, OTHER_ONLY, SILENT = ("answer", "answer"), ("answer", None), ("blank", None)
SURPRISE, IMPUTED, NO_ANSWER = ("answer", "surprise"), ("answer", "imputed"), ("answer", "blank")


def left_out(returns, *, size=20, newcomers=0, promoted=0, is_wide=False, beside=()):
    """The first units of stratum 1 are the `newcomers`, and the `promoted`, who answered in stratum 0 a month before.

    `beside` are the returns of a third stratum.
    """
    cells = [(100 + unit, 1, 9, own) for unit, own in enumerate(returns)] + [(0, 0, 9, BOTH), (1, 0, 9, BOTH)]
    cells += [(200 + unit, 2, 9, own) for unit, own in enumerate(beside)]
    cells += [(100 + unit, 0, 8, BOTH) for unit in range(promoted)]
    rows = [(*cell, bool(listed), kind) for *cell, own in cells for listed, kind in enumerate(own) if kind or is_wide]
    units, strata, months, is_listed, kinds = map(np.array, zip(*rows, strict=True))
    is_answer, marks = (kinds == "answer") | (kinds == "surprise"), (kinds == "imputed", kinds == "surprise")
    questionnaires = Questionnaires(units, strata, months, is_listed, is_answer, *marks, is_wide)
    sizes, own = np.array([2, size, 20 * bool(beside)]), np.arange(size)
    population = Population(sizes, np.zeros(3, int), 100 + own, np.ones(size, int), np.where(own < newcomers, 5, 0))
    return 1 in strata_not_asked(questionnaires, population)


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize(
    ("returns", "options", "expected"),
    [
        pytest.param([OTHER_ONLY] * 3, {}, True, id="nobody"),
        pytest.param([BOTH] * 2 + [OTHER_ONLY] * 10, {}, False, id="a subsample"),
        pytest.param([BOTH] * 2 + [OTHER_ONLY] * 10, {"newcomers": 1}, False, id="a subsample with a newcomer"),
        pytest.param([BOTH] * 2 + [OTHER_ONLY] * 10, {"newcomers": 2}, True, id="newcomers"),
        pytest.param([BOTH] * 2 + [OTHER_ONLY] * 10, {"promoted": 2}, True, id="movers that the rows show"),
        pytest.param([BOTH] * 2 + [OTHER_ONLY] * 2, {"newcomers": 2}, False, id="newcomers that are no minority"),
        pytest.param([BOTH] + [OTHER_ONLY] * 3, {}, False, id="one of four"),
        pytest.param([BOTH] + [OTHER_ONLY] * 4, {}, True, id="one of five"),
        pytest.param([SURPRISE] * 2 + [OTHER_ONLY], {}, True, id="surprises"),
        pytest.param([IMPUTED] + [OTHER_ONLY] * 2, {}, True, id="an imputation"),
        pytest.param([IMPUTED], {"size": 1, "beside": [OTHER_ONLY]}, False, id="an imputed take-all unit"),
        pytest.param([NO_ANSWER], {"size": 1, "promoted": 1, "beside": [OTHER_ONLY]}, False, id="a promoted unit"),
        pytest.param([OTHER_ONLY] * 3, {"promoted": 3}, True, id="movers that lose the question"),
        pytest.param([], {}, False, id="unsampled"),
        pytest.param([], {"beside": [OTHER_ONLY]}, True, id="unsampled, where some stratum is not asked"),
        pytest.param([BOTH], {"newcomers": 1, "beside": [OTHER_ONLY]}, True, id="the same with a newcomer"),
        pytest.param([BOTH], {"beside": [OTHER_ONLY]}, False, id="a sample of one"),
    ],
)
def test_what_counts_as_a_sample(returns, options, expected, is_wide):
    assert left_out(returns, is_wide=is_wide, **options) == expected


@pytest.mark.parametrize(("returns", "in_a_long_table"), [([SILENT] * 3, True), ([NO_ANSWER] * 3, False)])
def test_only_a_long_table_shows_who_got_the_question_without_answering(returns, in_a_long_table):
    assert left_out(returns) == in_a_long_table
    assert left_out(returns, is_wide=True) != in_a_long_table
