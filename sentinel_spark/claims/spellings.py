"""How dates and missing values are spelled in data files. The pandas and the Spark readers share these."""

from datetime import date

MISSING = ("", ".", "NA", "N/A", "#N/A", "NAN", "NULL", "\\N")
SAS_EPOCH = date(1960, 1, 1)
# Years 1850 to 2042. A spreadsheet's own day counts (from 1900) are above this from 1982 on, and so are refused.
SAS_DAYS = (-40_000, 29_999)
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

# Each applies to trimmed upper-case text, in Python and in Java. A time of day may follow, and is ignored.
_TIME = r"(?:[T :]+[0-9]{1,2}:[0-9]{2}.*)?$"
_MONTH = rf"({'|'.join(MONTHS)})[A-Z]*"
YEAR_FIRST = r"^([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})" + _TIME
COMPACT = r"^([0-9]{4})([0-9]{2})([0-9]{2})(?:\.0*)?$"
DAY_MONTH_NAME = rf"^([0-9]{{1,2}})[-/. ]*{_MONTH}[-/., ]*([0-9]{{4}})" + _TIME
MONTH_NAME_DAY = rf"^{_MONTH}[-/. ]*([0-9]{{1,2}})[-/, ]+([0-9]{{4}})" + _TIME
YEAR_LAST = r"^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})" + _TIME
DAY_COUNT = r"^(-?[0-9]{1,7})(?:\.0*)?$"

DATE_FORMS = "write dates as 2012-01-31, 31JAN2012, 20120131, 31/01/2012 (with a four-digit year) or SAS day counts"
AMBIGUOUS_ORDER = "day and month cannot be told apart; set `date_order: dmy` or `date_order: mdy` under `data`"
MIXED_ORDER = "some dates have the day first and others the month; write them all one way"
