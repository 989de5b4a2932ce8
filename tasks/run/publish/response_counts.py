"""How many units were sampled and how many responded, for the release gates and the report."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimation.arrays import Booleans, Integers
from sql.figures import COUNTS_KEY
from tasks.run.estimate.panels import with_imputations_apart
from tasks.run.estimate.plan import EstimationPlan, SurveyPlan
from tasks.run.estimate.populations import Rows
from tasks.run.estimate.questionnaires import find_not_asked
from tasks.run.inputs import Inputs, answered, codes, follows_own_response

MIN_RESPONDENTS = 3


@dataclass(frozen=True)
class _Counts:
    """Of one variable in one survey, each shaped (domains, periods)."""

    listed: Integers
    respondents: Integers
    overlap: Integers


def count_responses(plan: EstimationPlan, inputs: Inputs) -> pd.DataFrame:
    """For each domain, variable and surveyed period: units sampled, responding, and responding the period before too.

    `fewest` is the least number of respondents behind any of the domain's totals.
    """
    responses, population = inputs.responses, inputs.population
    domain_numbers = pd.Index(plan.domains).get_indexer(responses["domain"].cat.categories)
    domain_of_row = domain_numbers[codes(responses, "domain")]
    is_first_of_unit = _first_row_of_each_unit(responses)
    is_answer, follows_answer = answered(responses), follows_own_response(responses)

    def count(survey: SurveyPlan, rows: Booleans) -> Integers:
        shape = (len(plan.domains), len(survey.periods))
        column = (responses["month"].to_numpy() - survey.periods[0].start) // survey.periods[0].months
        in_survey = (responses["survey"] == survey.name).to_numpy() & (column >= 0) & (column < shape[1])
        cell = domain_of_row * shape[1] + column
        return np.bincount(cell[in_survey & rows], minlength=shape[0] * shape[1]).reshape(shape)

    tables = []
    for variable, surveys in plan.surveys.items():
        of_variable = (responses["variable"] == variable).to_numpy()
        for survey in surveys:
            is_left_out = _in_strata_not_asked(inputs, of_variable, survey)
            counts = _Counts(
                listed=count(survey, np.where(is_left_out, of_variable & is_answer, is_first_of_unit)),
                respondents=count(survey, of_variable & is_answer),
                overlap=count(survey, of_variable & follows_answer),
            )
            covered = set(population["domain"][population["survey"] == survey.name].unique())
            tables.append(_as_table(counts, plan.domains, covered, survey).assign(variable=variable))
    return pd.concat(tables, ignore_index=True)


def newest_counts(counts: pd.DataFrame) -> pd.DataFrame:
    return counts.drop_duplicates(COUNTS_KEY, keep="last")


def response_rate(counts: pd.DataFrame) -> "pd.Series[float]":
    return counts["respondents"] / counts["sampled"]


def too_few_to_show(counts: pd.DataFrame, parents: dict[str, list[str]]) -> set[tuple[str, str]]:
    """The domains and parents, with their variables, of which a figure could give one business's value away."""
    fewest = counts[counts["fewest"] > 0].groupby(["domain", "variable"])["fewest"].min()
    hidden = set(fewest.index[fewest < MIN_RESPONDENTS])
    for variable, by_domain in fewest.groupby("variable"):
        sizes = by_domain.droplevel("variable")
        small = (name for name, leaves in parents.items() if sizes.reindex(leaves).sum() < MIN_RESPONDENTS)
        hidden |= {(name, str(variable)) for name in small}
    return hidden


def _in_strata_not_asked(inputs: Inputs, of_variable: Booleans, survey: SurveyPlan) -> Booleans:
    """Their units owe no answer for this variable, and so do not lower its response rate."""
    responses, population = inputs.responses, inputs.population
    in_survey = (responses["survey"] == survey.name).to_numpy()
    if of_variable[in_survey].all():
        return np.zeros(len(responses), bool)
    label_count = len(population["stratum"].cat.categories)

    def labels_of(table: pd.DataFrame) -> Integers:
        return codes(table, "domain") * label_count + codes(table, "stratum")

    labels = np.unique(labels_of(population))

    def rows_of(table: pd.DataFrame) -> Rows:
        own = (table["survey"] == survey.name).to_numpy()
        names = ("unit", "month", "value", "imputation", "surprise", "population_size", "first_month", "last_month")
        strata = np.searchsorted(labels, labels_of(table)[own])
        return {name: table[name].to_numpy()[own] for name in names if name in table} | {"stratum": strata}

    rows, frame = rows_of(with_imputations_apart(responses)), None if inputs.frame is None else rows_of(inputs.frame)
    not_asked = find_not_asked(rows, of_variable[in_survey], frame, labels // label_count, survey)
    return np.isin(labels_of(responses), labels[not_asked])


def _first_row_of_each_unit(responses: pd.DataFrame) -> Booleans:
    """In each period, a unit has a row for each variable."""
    if len(responses["variable"].cat.categories) <= 1:
        return np.ones(len(responses), bool)
    return ~responses.duplicated(["survey", "unit", "month"]).to_numpy()


def _as_table(counts: _Counts, domains: list[str], covered: set[str], survey: SurveyPlan) -> pd.DataFrame:
    """A row for each domain that the survey covers, in each period that it has responses for."""
    respondents = counts.respondents
    # An extract need not list non-respondents, so at least as many are expected as responded the time before.
    previous_respondents = np.pad(respondents, ((0, 0), (1, 0)))[:, :-1]
    sampled = np.maximum(counts.listed, previous_respondents)
    most = respondents.max(axis=1, keepdims=True)
    fewest = np.where(respondents > 0, respondents, most).min(axis=1)
    is_covered = np.array([domain in covered for domain in domains])
    rows, columns = np.nonzero(np.outer(is_covered, survey.surveyed))
    return pd.DataFrame(
        {
            "domain": np.array(domains, object)[rows],
            "survey": survey.name,
            "period": np.array([str(period) for period in survey.periods], object)[columns],
            "month": np.array([period.end for period in survey.periods])[columns],
            "sampled": sampled[rows, columns],
            "respondents": respondents[rows, columns],
            "overlap": counts.overlap[rows, columns],
            "fewest": fewest[rows],
        }
    )
