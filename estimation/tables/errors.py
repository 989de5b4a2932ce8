"""One variable of one survey in one domain, with the steps that led to its totals."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, deviations, divide, semidefinite, square_root
from estimation.core.period import Period
from estimation.survey.estimate import StrataTotals
from estimation.survey.fitting import FittedPanel, FittedStrata
from estimation.survey.method import Method
from estimation.survey.stratum import Totals
from estimation.survey.take_all import Prediction

MONTH_BITS = 17


MIN_UNITS_FOR_A_COMMON_MOVE = 3
# Of more variables, only so many principal components are shared. The rest of each one's error counts as its own.
MAX_DIRECTIONS = 8


@dataclass(frozen=True)
class WorkedSurvey:
    name: str
    periods: tuple[Period, ...]  # (T,)
    units: Integers  # (k,): the business of each row of the panel, numbered alike for every variable
    method: Method
    fit: FittedPanel
    strata: StrataTotals
    totals: Totals

    @cached_property
    def months(self) -> Integers:
        return np.array([period.start for period in self.periods], np.int64)

    @property
    def fitted(self) -> FittedStrata:
        """The values that the aligned totals rest on."""
        return self.fit.screened if self.method.growth_links else self.fit.answered

    @cached_property
    def predictions(self) -> dict[int, Prediction]:
        """Of the strata whose aligned totals are answers plus predictions."""
        answered = {estimate.number for estimate in self.strata.estimates}
        found = self.strata.predictions.items()
        return {number: one for number, one in found if self.method.growth_links or number not in answered}

    def cells(self, rows: Integers) -> Integers:
        """A number for each of these units in each period, (u, T), which is the same for every variable."""
        return (self.units[rows, None].astype(np.int64) << MONTH_BITS) + self.months

    def members_of(self, number: int) -> Booleans:
        """(k, T)."""
        return np.asarray(self.fitted.panel.strata == number)


class BlockName(NamedTuple):
    kind: str
    survey: str = ""
    stratum: int = -1


# A business is one source, in all strata, surveys and variables.
RESPONDENTS = BlockName("respondents")


@dataclass(frozen=True)
class Likeness:
    """What tells how one variable's sources correlate with another's, over c cells of a unit and a period."""

    cells: Integers
    residuals: Floats  # NaN without an answer
    design: Floats | None = None  # how the cell's weight departs from the mean; None if it need not be compared


NOTHING_ALIKE = Likeness(np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True)
class Block:
    """The loadings of T totals on m sources. Blocks of one name share the sources that have the same key."""

    name: BlockName
    keys: Integers  # (m,)
    loadings: Floats  # (m, T)
    likeness: Likeness | None = None  # None if the sources are the very same for all variables
    owners: Integers | None = None  # (m,): the rows of the panel, where each source is one unit's


@dataclass(frozen=True)
class SurveyErrors:
    respondents: Block
    remainders: dict[int, list[Block]]  # by stratum; in a take-all one, the error of the movement that units share
    of_units: list[Block]  # of absent take-all units, and of suspect values
    assumed: Block  # all that is left, such as the error of a stratum without respondents

    @property
    def blocks(self) -> list[Block]:
        remainders = [block for blocks in self.remainders.values() for block in blocks]
        return [self.respondents, *remainders, *self.of_units, self.assumed]


def survey_errors(survey: WorkedSurvey) -> SurveyErrors:
    influence = survey.totals.influence
    respondents = Block(RESPONDENTS, survey.units[: len(influence)], influence)
    remainders = {
        stratum.number: _remainder(survey, index)
        for index, stratum in enumerate(survey.fitted.strata)
        if len(stratum.rows) and stratum.number not in survey.predictions
    }
    of_units = [_suspect_values(survey)] if survey.method.growth_links else []
    for number, prediction in survey.predictions.items():
        absent = _absent_units(survey, number, prediction)
        of_units.append(absent)
        shared = square_root(
            prediction.covariance - absent.loadings.T @ absent.loadings, deviations(prediction.covariance)
        )
        remainders[number] = [
            Block(BlockName("movement", survey.name, number), survey.months, shared.T, absent.likeness)
        ]
    measured = [respondents, *(block for blocks in remainders.values() for block in blocks), *of_units]
    unexplained = survey.totals.covariance - sum(block.loadings.T @ block.loadings for block in measured)
    root = square_root(unexplained, deviations(survey.totals.covariance))
    assumed = Block(BlockName("assumed", survey.name), survey.months, root.T, NOTHING_ALIKE)
    return SurveyErrors(respondents, remainders, of_units, assumed)


def _remainder(survey: WorkedSurvey, index: int) -> list[Block]:
    """Two variables may be alike in their units' levels and not in their changes, so each has sources of its own."""
    stratum, path = survey.fitted.strata[index], survey.fitted.dispersions[index].path
    totals, responds = survey.strata.by_stratum[stratum.number], stratum.responds
    root = square_root(totals.remainder, deviations(totals.covariance))
    of_level = root.sum(axis=1) / np.sqrt(len(path))
    of_changes = root - root.mean(axis=1, keepdims=True)

    relative = divide(stratum.deviations, path)
    levels = responds * (relative.sum(axis=1) / responds.sum(axis=1))[:, None]
    weights = divide(responds, stratum.respondents)
    design = (weights - weights.mean(axis=0)) * ~responds.all(axis=0)

    def block(kind: str, keys: Integers, loadings: Floats, residuals: Floats) -> Block:
        given = np.where(responds, residuals, np.nan)
        likeness = Likeness(survey.cells(stratum.rows).ravel(), given.ravel(), design.ravel())
        return Block(BlockName(kind, survey.name, stratum.number), keys, loadings, likeness)

    return [
        block("levels", np.zeros(1, np.int64), of_level[None], levels),
        block("changes", survey.months, of_changes.T, relative - levels),
    ]


def _absent_units(survey: WorkedSurvey, number: int, prediction: Prediction) -> Block:
    """A source for each period in which a unit is predicted."""
    rows = survey.strata.take_all_rows[number]
    absent = prediction.absent_units
    gaps = np.nonzero(absent.gaps)
    roots = np.array([square_root(covariance) for covariance in absent.covariances]).reshape(absent.covariances.shape)
    return Block(
        name=BlockName("absent", survey.name, number),
        keys=survey.cells(rows[absent.rows])[gaps],
        loadings=(roots * absent.gaps[:, :, None]).transpose(0, 2, 1)[gaps],
        likeness=_own_movements(survey, rows[rows < len(survey.fit.evidence)]),
        owners=rows[absent.rows][gaps[0]],
    )


def _own_movements(survey: WorkedSurvey, rows: Integers) -> Likeness:
    """How each unit moves from period to period beyond the others. Large units weigh most, as their absence does."""
    answers = survey.fit.evidence[rows]
    responds: Booleans = ~np.isnan(answers)
    sizes = divide(np.nansum(np.abs(answers), axis=1), responds.sum(axis=1))[:, None]
    steps = np.diff(divide(answers, sizes, otherwise=np.nan), axis=1, prepend=np.nan)
    counts = (~np.isnan(steps)).sum(axis=0)
    common = divide(np.nansum(steps, axis=0), counts) * (counts >= MIN_UNITS_FOR_A_COMMON_MOVE)
    return Likeness(survey.cells(rows).ravel(), ((steps - common) * np.sqrt(sizes)).ravel())


def _suspect_values(survey: WorkedSurvey) -> Block:
    excess = survey.fit.suspect_excess
    rows, columns = np.nonzero(excess)
    loadings = np.zeros((len(rows), excess.shape[1]))
    loadings[np.arange(len(rows)), columns] = excess[rows, columns]
    keys = survey.cells(rows)[np.arange(len(rows)), columns]
    return Block(BlockName("suspect", survey.name), keys, loadings, owners=rows)


@dataclass(frozen=True)
class _Columns:
    """Each key has q columns. A variable loads on them by a vector, whose products are the correlations."""

    first: int
    keys: Integers  # sorted
    directions: dict[str, Floats]  # by variable, (q,)


class SharedSources:
    def __init__(self, blocks: Mapping[str, Iterable[Block]]) -> None:
        """`blocks` are by variable, from all its surveys."""
        by_name: dict[BlockName, list[tuple[str, Block]]] = {}
        for variable, own in blocks.items():
            for block in own:
                # The categories' errors rest on the respondents, even where the whole's do not.
                if block.loadings.any() or block.name == RESPONDENTS:
                    by_name.setdefault(block.name, []).append((variable, block))
        self.count = 0
        self._columns: dict[BlockName, _Columns] = {}
        for name, sharing in by_name.items():
            keys = np.unique(np.concatenate([block.keys for _, block in sharing]))
            directions = _directions([block.likeness for _, block in sharing])
            variables = [variable for variable, _ in sharing]
            self._columns[name] = _Columns(self.count, keys, dict(zip(variables, directions, strict=True)))
            self.count += len(keys) * directions.shape[1]

    def loadings(self, variable: str, blocks: Iterable[Block], periods: int) -> Floats:
        """(T, count), of the variable or of one of its categories in one survey."""
        loadings = np.zeros((periods, self.count))
        for block in blocks:
            columns = self._columns.get(block.name)
            if columns and variable in columns.directions:
                direction = columns.directions[variable]
                firsts = columns.first + len(direction) * np.searchsorted(columns.keys, block.keys)
                places = firsts[:, None] + np.arange(len(direction))
                loadings[:, places] += block.loadings.T[:, :, None] * direction
        return loadings


def _directions(likenesses: list[Likeness | None]) -> Floats:
    """(variables, q)."""
    known = [likeness for likeness in likenesses if likeness]
    if not known:
        return np.ones((len(likenesses), 1))
    correlations = _correlations(known)
    if len(known) <= MAX_DIRECTIONS:
        return square_root(correlations)
    eigenvalues, vectors = np.linalg.eigh(correlations)
    strongest: Floats = (vectors * np.sqrt(np.maximum(eigenvalues, 0)))[:, -MAX_DIRECTIONS:]
    return strongest


def _correlations(likenesses: list[Likeness]) -> Floats:
    """That of the residuals where both variables have an answer, times that of the two designs."""
    cells = np.unique(np.concatenate([likeness.cells for likeness in likenesses]))
    residuals, designs = np.full((len(likenesses), len(cells)), np.nan), np.zeros((len(likenesses), len(cells)))
    for row, likeness in enumerate(likenesses):
        columns = np.searchsorted(cells, likeness.cells)
        residuals[row, columns] = likeness.residuals
        designs[row, columns] = 0 if likeness.design is None else likeness.design
    given, residuals = (~np.isnan(residuals)).astype(float), np.nan_to_num(residuals)
    squares = residuals**2 @ given.T
    of_residuals = divide(residuals @ residuals.T, np.sqrt(squares * squares.T))
    lengths = np.linalg.norm(designs, axis=1)
    of_designs = divide(designs @ designs.T, np.outer(lengths, lengths), otherwise=1)
    correlations = of_residuals * of_designs
    np.fill_diagonal(correlations, 1)
    return semidefinite(correlations)
