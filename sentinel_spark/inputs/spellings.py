"""How data files spell dates, numbers and missing values, for the pandas and the Spark readers."""

from datetime import date
from typing import get_args

from sentinel_spark.study.care_settings import Setting
from sentinel_spark.study.code_types import OMOP, SPELLINGS

MISSING = ("", ".", "NA", "N/A", "#N/A", "NAN", "NULL", "\\N")
SAS_EPOCH = date(1960, 1, 1)
# Years 1850 to 2042.
# A spreadsheet's own day counts (from 1900) are above this from 1982 on, and so are refused.
SAS_DAYS = (-40_000, 29_999)
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

# Each applies to trimmed upper-case text, in Python, Java and Rust.
# A time of day may follow, and is ignored.
_TIME = r"(?:[T :]+[0-9]{1,2}:[0-9]{2}.*)?$"
_MONTH = rf"({'|'.join(MONTHS)})[A-Z]*"
YEAR_FIRST = r"^([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})" + _TIME
COMPACT = r"^([0-9]{4})([0-9]{2})([0-9]{2})(?:\.0*)?$"
DAY_MONTH_NAME = rf"^([0-9]{{1,2}})[-/. ]*{_MONTH}[-/., ]*([0-9]{{4}})" + _TIME
MONTH_NAME_DAY = rf"^{_MONTH}[-/. ]*([0-9]{{1,2}})[-/, ]+([0-9]{{4}})" + _TIME
YEAR_LAST = r"^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})" + _TIME
DAY_COUNT = r"^(-?[0-9]{1,7})(?:\.0*)?$"

# With a decimal point or comma. It has no lookaround, which Sail's patterns (Rust's) lack.
NUMBER = r"^[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?$"

DATE_FORMS = (
    "write dates as 2012-01-31, 31JAN2012, 20120131, "
    "31/01/2012 (with a four-digit year) or SAS day counts"
)
AMBIGUOUS_ORDER = (
    "day and month cannot be told apart; set `date_order: dmy` or `date_order: mdy` under `data`"
)
MIXED_ORDER = "some dates have the day first and others the month; write them all one way"

# The rest is for claims alone. In a cohort file, "None" may well be a covariate's level.
MISSING_IN_CLAIMS = (*MISSING, "NONE", "NAT", "<NA>", "(NULL)")
# What systems store where a date is required and there is none: the zeros of SQL Server, Excel and
# the like.
PLACEHOLDER_DATES = ("1899-12-30", "1899-12-31", "1900-01-01", "2079-06-06", "2099-12-31")
PLACEHOLDER_TEXTS = ("0000-00-00", "00000000", "00/00/0000", "9999-99-99", "99999999", "99/99/9999")
# Wide enough for data whose dates were shifted into the 2100s to hide them.
REAL_DATES = ("1875-01-01", "2499-12-31")
YEARS = (1875, 2200)

# CPT is level I of HCPCS, and exports give either name to a column of both.
# PCORnet's type for the two is CH.
CPT_OR_HCPCS = "CH"
# Keyed by letters and digits alone.
# No key has two characters, since a study can name any such type as it stands.
CODE_TYPES = {
    name.replace("/", ""): CPT_OR_HCPCS if ours in ("C4", "HC") else ours
    for name, (ours, _) in SPELLINGS.items()
    if ours != OMOP
} | {"LOINC": "LC"}
STANDARD_TYPES = (
    "09",
    "10",
    "11",
    "SM",
    "ND",
    "RN",
    "C2",
    "C3",
    "C4",
    "HC",
    "H3",
    "CH",
    "CV",
    "LC",
    "LO",
    "RE",
)
STANDARD_SETTINGS = get_args(Setting)
SETTINGS = {
    **dict.fromkeys(("INPATIENT", "ACUTE INPATIENT"), "IP"),
    **dict.fromkeys(("ER", "EMERGENCY", "EMERGENCY DEPARTMENT", "EMERGENCY ROOM"), "ED"),
    **dict.fromkeys(("AMBULATORY", "OUTPATIENT", "OFFICE", "OFFICE VISIT"), "AV"),
}
