"""A domain's newest total without one of its answers."""

from dataclasses import replace

import numpy as np

from estimation.chasing.newest import NEWEST, newest_total
from estimation.survey.estimate import estimate_survey
from tasks.estimate.panels import DomainInput, build_panel
from tasks.estimate.plan import SurveyPlan


def total_without(domain: DomainInput, variable: str, survey: SurveyPlan, unit: int) -> float:
    """As if the unit were listed as a non-respondent. It is 0 if nobody else answered."""
    rows = domain.responses[survey.name]
    is_answer = (rows["unit"] == unit) & (rows["month"] == survey.periods[NEWEST].start)
    is_answer &= rows["variable"] == domain.variables.index(variable)
    blanked = rows | {"value": np.where(is_answer, np.nan, rows["value"])}
    # The panel is built anew, because without a frame even the population is inferred from the answers.
    built = build_panel(replace(domain, responses={survey.name: blanked}), variable, survey)
    return newest_total(estimate_survey(built.panel, survey.method)) if built else 0.0
