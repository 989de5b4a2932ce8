"""The rules that extracts are held to: what each means when it fails, and what to do."""

from enum import Enum
from typing import Literal

from schemas.limits import FIRST_YEAR, LAST_YEAR, MAX_CODE_LENGTH, MAX_HIERARCHY_DEPTH, MAX_MAGNITUDE, MAX_WINDOW_MONTHS


class Rule(Enum):
    """A rule with its cause and remedy. A `fault` stops the run or sets its row aside; a `warning` tells."""

    def __init__(self, cause: str, remedy: str, severity: Literal["fault", "warning"] = "fault") -> None:
        self.cause, self.remedy, self.severity = cause, remedy, severity

    @property
    def code(self) -> str:
        return self.name.lower()

    RAGGED_ROW = ("the row has more or fewer cells than the header", "quote cells that hold the separator")
    MISSING_CELL = ("a required cell is empty", "fill it in")
    UNREADABLE_CODE = (
        f"the code has over {MAX_CODE_LENGTH} characters, a control character or a spreadsheet's error",
        "store it as plain text",
    )
    ROUNDED_CODE = (
        "the code was stored as a number, which has lost its last digits",
        "export it again from its source, as text",
    )
    UNCALCULATED_FORMULA = (
        "the workbook has formulas without values, or with the 0 that a script stores for them",
        "open it in a spreadsheet, recalculate all of it, and save it again; or paste the values over the formulas",
    )
    MERGED_CELL = ("the cell is merged with another, and has no value of its own", "unmerge them, and fill in each")
    UNREADABLE_NUMBER = ("the cell is not a number, or its decimal mark differs from the column's", "correct it")
    AMBIGUOUS_NUMBER = ("the mark may separate decimals or thousands", 'set [source] decimal to "." or ","')
    NOT_FINITE = (f"the number is not finite or exceeds {MAX_MAGNITUDE:g}", "correct it, or leave it empty")
    UNREADABLE_PERIOD = (
        f"the cell is not a period in the years {FIRST_YEAR} to {LAST_YEAR}",
        "write it like 2024-03, 2024-Q1, 2024-S1 or 2024, or in a benchmark as a range, like 2022-04:2023-03; "
        "give a spreadsheet's day numbers, like 45352, a date format",
    )
    UNREADABLE_RANGE = (
        f"the range does not run from one period to a later one, within {MAX_WINDOW_MONTHS} months",
        "write it like 2022-04:2023-03",
    )
    AMBIGUOUS_DATE = ("the date may start with the day or the month", 'set [source] date_order to "dmy" or "mdy"')
    UNKNOWN_TIME_ZONE = (
        "the time is midnight in another time zone, where it lies in another month",
        "set [schedule] timezone to the zone that the periods are meant in, or store them as dates",
    )
    UNREADABLE_TIME = ("the cell is not a date or time", "write it like 2024-04-10 or 2024-04-10T14:30")
    UNREADABLE_YES_OR_NO = ("the cell is neither yes nor no", "write true or false, or 1 or 0")
    UNKNOWN_SURVEY = ("the survey is not in the configuration", "correct it, or add it under [surveys]")
    WRONG_FREQUENCY = ("the period is not of its survey's frequency", "correct the period or the frequency")
    ISOLATED_PERIOD = (
        "a few responses lie after a gap behind all others, as with a mistyped period",
        "correct the period, or name it with --period",
    )
    UNDATED_RESPONSE = ("--as-of needs to know when the row was received", "fill in received_at")
    WEIGHT_OUT_OF_RANGE = ("an outlier weight lies between 0 and 1", "correct it, or leave it empty")
    UNEQUAL_WEIGHTS = (
        "design_weight differs within the stratum and period, which the estimator cannot allow for",
        "split the stratum by weight; or if the column is not the inverse of the chance of selection, "
        'set design_weight = "" under [source.columns.responses]',
    )
    NEGATIVE_STD_ERROR = ("a standard error cannot be negative", "correct it, or leave it empty to bind")
    ENDS_BEFORE_START = (
        "last_period lies before first_period",
        "correct one of them; if last_period means that the stay lasts, list it in [source] missing",
    )
    OVERLAPPING_STAYS = ("the unit has two stays in one period", "end one before the other starts")
    CONFLICTING_DUPLICATE = (
        "another row for this unit, period and variable differs",
        "keep one, or give the correction a later received_at",
    )
    OUTSIDE_FRAME = (
        "the unit is not in the survey's frame in this period",
        "add its stay to the frame, or correct the period or unit_id, which may have lost leading zeros",
    )
    WRONG_POPULATION_SIZE = (
        "population_size differs within the stratum and period, or is below its number of sampled units",
        "give all its rows the stratum's size, or a design_weight of at least 1",
    )
    CONFLICTING_UNIT = ("the unit's rows for one period name different strata", "make them agree")
    RESERVED_DOMAIN = ("TOTAL is the name of the sum of all domains", "rename the domain")
    MISSPELT_DOMAIN = (
        "the frame writes this domain with other zeros, capitals or punctuation",
        "store it as the same text",
    )
    SECOND_PARENT = ("the domain has more than one parent", "keep one")
    CIRCULAR_HIERARCHY = ("the domain is its own ancestor", "correct its parent")
    DEEP_HIERARCHY = (
        f"the domain has over {MAX_HIERARCHY_DEPTH} levels above it",
        "check the parents, or leave levels out",
    )
    PARENT_WITH_UNITS = ("the parent has units of its own in the frame", "move them to a child, or rename the parent")
    UNKNOWN_SERIES = (
        "no survey has this variable, or there is no such domain or parent",
        "correct the domain, or name the variable",
    )
    REPEATED_ROW = ("the row repeats another and counts once", "remove it from the extract", "warning")
    UNMATCHED_DOMAIN = (
        "the domain has no units, while another that has is missing from the hierarchy",
        "check that they are not the same",
        "warning",
    )
    SUPERSEDED_RESPONSE = ("a row received later replaces it", "nothing, if that is a correction", "warning")
    MISSING_MARK = ("the cell holds a mark for a missing value and counts as empty", "write 0 if it is nil", "warning")
    SUSPECTED_MARK = (
        "the value looks like a code for no answer, but counts as an answer",
        "if it is such a code, list it in [source] missing",
        "warning",
    )
    SIMILAR_CODE = (
        "a commoner code differs from this one only in case, punctuation, spaces or zeros",
        "correct it, if they are meant to be the same",
        "warning",
    )
    SIMILAR_UNIT = (
        "in other periods, a unit_id differs from this one only in case, punctuation, spaces or leading zeros",
        "write it in one way, if it is one unit",
        "warning",
    )
    WEIGHTS_EXCEED_POPULATION = (
        "the domain's design weights stand for far more units than its frame or population_size has",
        "check that these cover the population, and not just the sample",
        "warning",
    )
    THOUSANDFOLD = (
        "the value is 300 or more times the usual level of the unit, or of a newcomer's stratum, or as much smaller",
        "check its unit of money",
        "warning",
    )
    PARTS_DO_NOT_ADD_UP = (
        "the unit's parts do not add up to its whole, and their totals are made to",
        "correct the response, or name every part",
        "warning",
    )
    NO_CATEGORY = (
        "the unit's category in a breakdown is empty or cannot be read, so it counts under `unknown`",
        "fill it in",
        "warning",
    )
    INFLUENTIAL = ("the unit moves its domain's growth most", "check its two values", "warning")


class UnreadableError(ValueError):
    """One cell breaks a rule."""

    def __init__(self, rule: Rule) -> None:
        super().__init__(f"{rule.cause}; {rule.remedy}")
        self.rule = rule
