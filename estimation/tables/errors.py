"""The joint covariance of a domain's variables, kept as its square root.

Each total's error is a weighted sum of independent sources with variance 1, and its weights are its loadings. So K
series need K rows of loadings, and no K² covariances. Variables share the respondents' influence outright. For the rest
of a sampled stratum's variance, and for absent take-all units, they correlate as their residuals do.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide, semidefinite, square_root
from estimation.core.estimate import RESPONDENTS, Estimate, Loadings, Source
from estimation.core.period import Period
from estimation.design.panel import MONTH_BITS
from estimation.survey.estimate import SurveyEstimate
from estimation.survey.fitting import FittedPanel
from estimation.survey.method import Method
from estimation.survey.recipes import AlignedStrata
from estimation.survey.take_all import Prediction

MIN_UNITS_FOR_A_COMMON_MOVE = 3
# Of more variables, only so many principal components are shared. The rest of each one's error counts as its own.
MAX_DIRECTIONS = 8


@dataclass(frozen=True)
class WorkedSurvey:
    """One variable of one survey in one domain, with the steps that led to its totals."""

    name: str
    periods: tuple[Period, ...]  # (T,)
    units: Integers  # (k,): the business of each row of the panel, numbered alike for every variable
    method: Method
    estimate: SurveyEstimate
    fit: FittedPanel
    strata: AlignedStrata

    @cached_property
    def months(self) -> Integers:
        return np.array([period.start for period in self.periods], np.int64)

    def cells(self, rows: Integers) -> Integers:
        """A number for each of these units in each period, (u, T), which is the same for every variable."""
        return (self.units[rows, None].astype(np.int64) << MONTH_BITS) + self.months

    def members_of(self, number: int) -> Booleans:
        """Which units are in the stratum when, (k, T)."""
        return np.asarray(self.strata.fitted.panel.strata == number)

    def respondents_block(self, totals: Estimate) -> "Block":
        """The respondents' influence on these totals. A business is one source in all strata, surveys and variables."""
        own = totals.shared.get(RESPONDENTS, Loadings.numbered(np.zeros((0, len(totals)))))
        return Block(RESPONDENTS, self.units[own.keys], own.matrix)


@dataclass(frozen=True)
class Residuals:
    """One variable's residuals in c cells of a unit and a period. They tell how its errors correlate with another's."""

    cells: Integers
    values: Floats  # NaN without an answer
    design: Floats | None = None  # how the cell's weight departs from the mean; None if it need not be compared


NO_RESIDUALS = Residuals(np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True)
class Block:
    """The loadings of T totals on m sources. Blocks of one name share the sources that have the same key."""

    name: Source
    keys: Integers  # (m,)
    loadings: Floats  # (m, T)
    residuals: Residuals | None = None  # None if the sources are the very same for all variables
    owners: Integers | None = None  # (m,): the rows of the panel, where each source is one unit's


@dataclass(frozen=True)
class SurveyErrors:
    """All blocks of one survey's aligned totals."""

    respondents: Block
    remainders: dict[int, list[Block]]  # by stratum; in a take-all one, the error of the movement that units share
    of_units: list[Block]  # of absent take-all units, and of suspect values
    assumed: Block  # all that is left, such as the error of a stratum without respondents

    @property
    def blocks(self) -> list[Block]:
        remainders = [block for blocks in self.remainders.values() for block in blocks]
        return [self.respondents, *remainders, *self.of_units, self.assumed]


def survey_errors(survey: WorkedSurvey) -> SurveyErrors:
    """The blocks of sources that a survey's aligned totals can share with other variables."""
    totals, predictions = survey.estimate.totals.aligned, survey.strata.predictions
    respondents = survey.respondents_block(totals)
    remainders = {
        stratum.number: _remainder(survey, index)
        for index, stratum in enumerate(survey.strata.fitted.strata)
        if len(stratum.rows) and stratum.number not in predictions
    }
    of_units = [_suspect_values(survey)]
    for number, prediction in predictions.items():
        absent = _absent_units(survey, number, prediction)
        of_units.append(absent)
        common = square_root(
            prediction.covariance - absent.loadings.T @ absent.loadings, prediction.estimate.std_errors
        )
        remainders[number] = [Block(_source("movement", survey, number), survey.months, common.T, absent.residuals)]

    of_strata = [*(block for blocks in remainders.values() for block in blocks), *of_units]
    of_gaps = totals.own_covariance - sum(block.loadings.T @ block.loadings for block in of_strata)
    assumed = Block(_source("assumed", survey), survey.months, square_root(of_gaps, totals.std_errors).T, NO_RESIDUALS)
    return SurveyErrors(respondents, remainders, of_units, assumed)


def _source(kind: str, survey: WorkedSurvey, stratum: int | None = None) -> Source:
    return Source(kind, repr((survey.name, stratum)))


def _remainder(survey: WorkedSurvey, index: int) -> list[Block]:
    """Two variables may be alike in their units' levels and not in their changes, so each has sources of its own."""
    stratum, path = survey.strata.fitted.strata[index], survey.strata.fitted.dispersions[index].path
    totals, responds = survey.strata.totals[stratum.number], stratum.responds
    root = square_root(totals.own_covariance, totals.std_errors)
    of_level = root.sum(axis=1) / np.sqrt(len(path))
    of_changes = root - root.mean(axis=1, keepdims=True)

    relative = divide(stratum.deviations, path)
    levels = responds * (relative.sum(axis=1) / responds.sum(axis=1))[:, None]
    weights = divide(responds, stratum.respondents)
    design = (weights - weights.mean(axis=0)) * ~responds.all(axis=0)

    def block(kind: str, keys: Integers, loadings: Floats, residuals: Floats) -> Block:
        given = np.where(responds, residuals, np.nan)
        compared = Residuals(survey.cells(stratum.rows).ravel(), given.ravel(), design.ravel())
        return Block(_source(kind, survey, stratum.number), keys, loadings, compared)

    return [
        block("levels", np.zeros(1, np.int64), of_level[None], levels),
        block("changes", survey.months, of_changes.T, relative - levels),
    ]


def _absent_units(survey: WorkedSurvey, number: int, prediction: Prediction) -> Block:
    """A source for each period in which a unit is predicted."""
    rows, absent = prediction.rows, prediction.absent_units
    gaps = np.nonzero(absent.gaps)
    roots = np.array([square_root(covariance) for covariance in absent.covariances]).reshape(absent.covariances.shape)
    return Block(
        name=_source("absent", survey, number),
        keys=survey.cells(rows[absent.rows])[gaps],
        loadings=(roots * absent.gaps[:, :, None]).transpose(0, 2, 1)[gaps],
        residuals=_own_movements(survey, rows[rows < len(survey.fit.evidence)]),
        owners=rows[absent.rows][gaps[0]],
    )


def _own_movements(survey: WorkedSurvey, rows: Integers) -> Residuals:
    """How each unit moves from period to period beyond the others. Large units weigh most, as their absence does."""
    answers = survey.fit.evidence[rows]
    responds: Booleans = ~np.isnan(answers)
    sizes = divide(np.nansum(np.abs(answers), axis=1), responds.sum(axis=1))[:, None]
    steps = np.diff(divide(answers, sizes, otherwise=np.nan), axis=1, prepend=np.nan)
    counts = (~np.isnan(steps)).sum(axis=0)
    common = divide(np.nansum(steps, axis=0), counts) * (counts >= MIN_UNITS_FOR_A_COMMON_MOVE)
    return Residuals(survey.cells(rows).ravel(), ((steps - common) * np.sqrt(sizes)).ravel())


def _suspect_values(survey: WorkedSurvey) -> Block:
    excess = survey.strata.suspect_excess
    rows, columns = np.nonzero(excess)
    loadings = np.zeros((len(rows), excess.shape[1]))
    loadings[np.arange(len(rows)), columns] = excess[rows, columns]
    keys = survey.cells(rows)[np.arange(len(rows)), columns]
    return Block(_source("suspect", survey), keys, loadings, owners=rows)


@dataclass(frozen=True)
class _Columns:
    """Each key has q columns. A variable loads on them by a vector, whose products are the correlations."""

    first: int
    keys: Integers  # sorted
    directions: dict[str, Floats]  # by variable, (q,)


class SharedSources:
    """The sources of error that one domain's variables share, laid side by side as the columns of their loadings."""

    def __init__(self, blocks: Mapping[str, Iterable[Block]]) -> None:
        """Give each source its columns. `blocks` are by variable, from all its surveys."""
        by_name: dict[Source, list[tuple[str, Block]]] = {}
        for variable, own in blocks.items():
            for block in own:
                # The categories' errors rest on the respondents, even where the whole's do not.
                if block.loadings.any() or block.name == RESPONDENTS:
                    by_name.setdefault(block.name, []).append((variable, block))
        self.count = 0
        self._columns: dict[Source, _Columns] = {}
        for name, sharing in by_name.items():
            keys = np.unique(np.concatenate([block.keys for _, block in sharing]))
            directions = _directions([block.residuals for _, block in sharing])
            variables = [variable for variable, _ in sharing]
            self._columns[name] = _Columns(self.count, keys, dict(zip(variables, directions, strict=True)))
            self.count += len(keys) * directions.shape[1]

    def loadings(self, variable: str, blocks: Iterable[Block], periods: int) -> Floats:
        """The loadings, (T, count), of the variable or of one of its categories in one survey."""
        loadings = np.zeros((periods, self.count))
        for block in blocks:
            columns = self._columns.get(block.name)
            if columns and variable in columns.directions:
                direction = columns.directions[variable]
                firsts = columns.first + len(direction) * np.searchsorted(columns.keys, block.keys)
                places = firsts[:, None] + np.arange(len(direction))
                loadings[:, places] += block.loadings.T[:, :, None] * direction
        return loadings


def _directions(variables: list[Residuals | None]) -> Floats:
    """Each variable's loadings on the q columns of a key, (variables, q)."""
    known = [own for own in variables if own]
    if not known:
        return np.ones((len(variables), 1))
    correlations = _correlations(known)
    if len(known) <= MAX_DIRECTIONS:
        return square_root(correlations)
    eigenvalues, vectors = np.linalg.eigh(correlations)
    strongest: Floats = (vectors * np.sqrt(np.maximum(eigenvalues, 0)))[:, -MAX_DIRECTIONS:]
    return strongest


def _correlations(variables: list[Residuals]) -> Floats:
    """The correlation of the residuals where both variables have an answer, times that of their designs."""
    cells = np.unique(np.concatenate([own.cells for own in variables]))
    residuals, designs = np.full((len(variables), len(cells)), np.nan), np.zeros((len(variables), len(cells)))
    for row, own in enumerate(variables):
        columns = np.searchsorted(cells, own.cells)
        residuals[row, columns] = own.values
        designs[row, columns] = 0 if own.design is None else own.design
    given, residuals = (~np.isnan(residuals)).astype(float), np.nan_to_num(residuals)
    squares = residuals**2 @ given.T
    of_residuals = divide(residuals @ residuals.T, np.sqrt(squares * squares.T))
    lengths = np.linalg.norm(designs, axis=1)
    of_designs = divide(designs @ designs.T, np.outer(lengths, lengths), otherwise=1)
    correlations = of_residuals * of_designs
    np.fill_diagonal(correlations, 1)
    return semidefinite(correlations)
