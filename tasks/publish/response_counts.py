"""How many units were sampled and how many responded, for the release gates and the report."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Integers
from schemas.keys import SeriesKey
from sql.store.figures import COUNTS_KEY
from tasks.estimate.panels import with_imputations_apart
from tasks.estimate.plan import EstimationPlan, SurveyPlan
from tasks.estimate.populations import Rows, RowsByVariable, columns_of, find_not_asked
from tasks.run.inputs import Inputs, codes, follows_own_response

MIN_RESPONDENTS = 3
_NEEDED = ["unit", "month", "variable", "value", "imputation", "surprise", "follows_answer"]
_NEEDED += ["population_size", "first_month", "last_month"]


@dataclass(frozen=True)
class _Counts:
    """The numbers of units for one variable in one survey, each shaped (domains, periods)."""

    listed: Integers
    respondents: Integers
    overlap: Integers


@dataclass(frozen=True)
class _SurveyRows:
    """One survey's responses and frame. In both, `stratum` numbers the H strata of all domains."""

    responses: RowsByVariable
    frame: Rows | None
    domains: Integers  # of each stratum, (H,)
    covered: set[str]

    @classmethod
    def of(cls, inputs: Inputs, survey: str, domains: list[str]) -> "_SurveyRows":
        population = inputs.population
        label_count = len(population["stratum"].cat.categories)

        def labels_of(table: pd.DataFrame) -> Integers:
            first_labels = pd.Index(domains).get_indexer(table["domain"].cat.categories) * label_count
            labels = first_labels[table["domain"].cat.codes.to_numpy()]
            labels += table["stratum"].cat.codes.to_numpy()
            return np.asarray(labels)

        labels = np.sort(pd.unique(labels_of(population)))

        def rows_of(table: pd.DataFrame) -> Rows:
            is_own = (table["survey"] == survey).to_numpy()
            own = slice(None) if is_own.all() else is_own  # a slice copies nothing
            strata = np.searchsorted(labels, labels_of(table)[own])
            return {name: table[name].to_numpy()[own] for name in _NEEDED if name in table} | {"stratum": strata}

        given = inputs.responses
        responses = with_imputations_apart(given).assign(
            variable=codes(given, "variable"), follows_answer=follows_own_response(given)
        )
        frame = None if inputs.frame is None else rows_of(inputs.frame)
        covered = set(population["domain"][population["survey"] == survey].unique())
        return cls(RowsByVariable(rows_of(responses)), frame, labels // label_count, covered)


def count_responses(plan: EstimationPlan, inputs: Inputs) -> pd.DataFrame:
    """The units sampled, responding, and responding the period before too, by domain, variable and surveyed period.

    `fewest` is the least number of respondents behind any of the domain's totals.
    """
    variables, surveys = list(inputs.responses["variable"].cat.categories), {}
    tables = []
    for variable, plans in plan.surveys.items():
        for survey in plans:
            if survey.name not in surveys:
                surveys[survey.name] = _SurveyRows.of(inputs, survey.name, plan.domains)
            rows = surveys[survey.name]
            counts = _count(rows, variables.index(variable), survey, len(plan.domains))
            tables.append(_as_table(counts, plan.domains, rows.covered, survey).assign(variable=variable))
    return pd.concat(tables, ignore_index=True)


def _count(rows: _SurveyRows, variable: int, survey: SurveyPlan, domains: int) -> _Counts:
    """The units of a stratum that was not asked owe no answer, and so do not lower the response rate."""
    periods = len(survey.periods)

    def count(some: Rows, is_counted: Booleans) -> Integers:
        column = columns_of(some["month"], survey)
        cells = rows.domains[some["stratum"]] * periods + column
        inside = is_counted & (column >= 0) & (column < periods)
        return np.bincount(cells[inside], minlength=domains * periods).reshape(domains, periods)

    not_asked = find_not_asked(*rows.responses.beside_the_others(variable), rows.frame, rows.domains, survey)
    own, forms = rows.responses.of(variable), rows.responses.forms
    is_answer = ~np.isnan(own["value"])
    asked = count(forms, ~np.isin(forms["stratum"], not_asked))
    answering_unasked = count(own, is_answer & np.isin(own["stratum"], not_asked))
    return _Counts(asked + answering_unasked, count(own, is_answer), count(own, own["follows_answer"]))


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


def newest_counts(counts: pd.DataFrame) -> pd.DataFrame:
    """The counts of each survey's newest period, for each domain and variable."""
    return counts.drop_duplicates(COUNTS_KEY, keep="last")


def response_rate(counts: pd.DataFrame) -> "pd.Series[float]":
    return counts["respondents"] / counts["sampled"]


def too_few_to_show(counts: pd.DataFrame, parents: dict[str, list[str]]) -> set[SeriesKey]:
    """The series of domains and parents of which a figure could give one business's value away."""
    fewest = counts[counts["fewest"] > 0].groupby(["domain", "variable"])["fewest"].min()
    hidden = {SeriesKey(*labels) for labels in fewest.index[fewest < MIN_RESPONDENTS]}
    for variable, by_domain in fewest.groupby("variable"):
        sizes = by_domain.droplevel("variable")
        small = (name for name, leaves in parents.items() if sizes.reindex(leaves).sum() < MIN_RESPONDENTS)
        hidden |= {SeriesKey(name, str(variable)) for name in small}
    return hidden
