"""Limits on input, far above real use, that turn a slip into a quick refusal."""

from datetime import date

FIRST_YEAR, LAST_YEAR = 1900, 2199
MAX_WINDOW_MONTHS = 120
MAX_LINKS = 12
MAX_ROWS = 50_000_000
MAX_FILE_BYTES = 2 * 1024**3
# Python's dates run from the year 1 to 9999, and a time zone may add a day.
EARLIEST_DATE, LATEST_DATE = date(1, 1, 3), date(9999, 12, 29)
MAX_HIERARCHY_DEPTH = 50
MAX_CODE_LENGTH = 200
MAX_MAGNITUDE = 1e50
MAX_SERIES = 200_000  # domains times variables
