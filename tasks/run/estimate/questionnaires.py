"""From a survey's rows and frame to the strata that it did not ask for a variable."""

import numpy as np

from estimation.arrays import Booleans, Integers
from estimation.survey.not_asked import Population, Questionnaires, strata_not_asked
from tasks.run.estimate.plan import SurveyPlan
from tasks.run.estimate.populations import Rows


def find_not_asked(
    rows: Rows, is_listed: Booleans, frame: Rows | None, domains: Integers, survey: SurveyPlan
) -> Integers:
    """In both tables, `stratum` numbers the H strata. `domains`, (H,), gives each one's domain."""
    if is_listed.all():
        return np.empty(0, np.int64)
    nowhere = np.zeros(len(is_listed), bool)
    questionnaires = Questionnaires(
        units=rows["unit"],
        strata=rows["stratum"],
        months=rows["month"],
        is_listed=is_listed,
        is_answer=~np.isnan(rows["value"]),
        is_imputed=~np.isnan(rows["imputation"]) if "imputation" in rows else nowhere,
        is_surprise=rows["surprise"].astype(bool) if "surprise" in rows else nowhere,
        lists_every_variable=survey.has_column_per_variable,
    )
    return strata_not_asked(questionnaires, _population(rows, frame, domains, survey))


def _population(rows: Rows, frame: Rows | None, domains: Integers, survey: SurveyPlan) -> Population:
    """A stratum's size is the most units that it has in any of the variable's periods."""
    first, last = survey.periods[0].start, survey.periods[-1].end
    if frame is None:
        inside, sizes = (first <= rows["month"]) & (rows["month"] <= last), np.zeros(len(domains))
        np.fmax.at(sizes, rows["stratum"][inside], rows["population_size"][inside])
        no_stays = np.empty(0, np.int64)
        return Population(sizes, domains, no_stays, no_stays, no_stays)
    inside = (frame["first_month"] <= last) & (first <= frame["last_month"])
    units, strata, starts, ends = (frame[name][inside] for name in ("unit", "stratum", "first_month", "last_month"))
    steps = np.zeros((len(domains), last - first + 2))
    np.add.at(steps, (strata, starts.clip(min=first) - first), 1)
    np.add.at(steps, (strata, ends.clip(max=last) - first + 1), -1)
    return Population(steps.cumsum(axis=1).max(axis=1), domains, units, strata, starts)
