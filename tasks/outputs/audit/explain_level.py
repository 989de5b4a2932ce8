"""How a domain's totals got from the survey's scale to the published level."""

from collections.abc import Iterator

import pandas as pd

from estimation.core.period import Period
from estimation.reconcile.history import LevelHistory
from tasks.outputs.audit.explain_tables import section


def explain_level(variable: str, history: LevelHistory, period: Period) -> Iterator[str]:
    for frame in history.partial_frames:
        raised = ", ".join(f"{factor:.4f} in {own}" for own, factor in frame.factors if own.overlaps(period))
        slower = frame.slower or "a slower survey"
        yield (
            f"The frame of {frame.frequent} lacks {frame.share:.1%} of the total of {slower}. Its totals above have "
            f"been raised towards that survey's level, by a factor of {raised or 'one'}."
        )
    if history.in_force:
        benchmarks = pd.DataFrame(
            {
                "benchmark": one.benchmark.label,
                "of": one.benchmark.owner,
                "value": one.benchmark.value,
                "std_error": one.benchmark.std_error,
                "this_domain": one.target,
                "ratio_to_survey": one.ratio,
                "smoothed_from": str(Period(one.since, 1)) if one.since else "the start",
            }
            for one in history.in_force
        )
        yield section(f"{variable}, the benchmarks in force", benchmarks)
    if levels := [level for level in history.levels if level.period.overlaps(period)]:
        factors = pd.DataFrame(
            {"period": str(level.period), "survey_total": level.survey_total, "factor": level.factor}
            for level in levels
        )
        if any(level.fixed is not None for level in levels):
            factors["set_without_factor"] = [level.fixed for level in levels]
        yield section(f"{variable}, the level: a published total is the survey's times its factor", factors)
    for benchmark in history.not_applied:
        yield f"The {benchmark.label} of {benchmark.owner} is not applied: it covers units that were not asked."
    for one in history.waiting:
        first = Period(one.reopen_from, 1)
        yield f"The {one.benchmark.label} of {one.benchmark.owner} waits for `panelalign revise --reopen {first}`."
