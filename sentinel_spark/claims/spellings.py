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

# The rest is for claims alone. In a cohort file, "None" may well be a covariate's level.
MISSING_IN_CLAIMS = (*MISSING, "NONE", "NAT", "<NA>", "(NULL)")
# What systems store where a date is required and there is none: the zeros of SQL Server, Excel and the like.
PLACEHOLDER_DATES = ("1899-12-30", "1899-12-31", "1900-01-01", "2079-06-06", "2099-12-31")
PLACEHOLDER_TEXTS = ("0000-00-00", "00000000", "00/00/0000", "9999-99-99", "99999999", "99/99/9999")
# Wide enough for data whose dates were shifted into the 2100s to hide them.
REAL_DATES = ("1875-01-01", "2499-12-31")
YEARS = (1875, 2200)

# CPT is level I of HCPCS, and exports give either name to a column of both. PCORnet's type for the two is CH.
CPT_OR_HCPCS = "CH"
# Keyed by letters and digits alone. No key has two characters, since a study can name any such type as it stands.
CODE_TYPES = {
    **dict.fromkeys(("9", "ICD9", "ICD09", "ICD9CM", "ICD9PCS", "ICD9DX", "ICD9PROC", "ICD9CMPROC"), "09"),
    **dict.fromkeys(("0", "I10", "ICD10", "ICD10CM", "ICD10PCS", "ICD10DX", "ICD10PROC"), "10"),
    **dict.fromkeys(("CPT", "CPT4", "HCPC", "HCPCS", "CPTHCPCS", "HCPCSCPT"), CPT_OR_HCPCS),
    **dict.fromkeys(("NDC", "NDC11"), "ND"),
    **dict.fromkeys(("SNOMED", "SNOMEDCT"), "SM"),
    **dict.fromkeys(("REV", "REVENUE"), "RE"),
    "ICD11": "11",
    "CVX": "CV",
    "RXNORM": "RN",
    "LOINC": "LC",
}
STANDARD_TYPES = ("09", "10", "11", "SM", "ND", "RN", "C2", "C3", "C4", "HC", "H3", "CH", "CV", "LC", "LO", "RE")
STANDARD_SETTINGS = ("AV", "ED", "IP", "IS", "OA", "EI", "OS", "IC", "TH")
SETTINGS = {
    **dict.fromkeys(("INPATIENT", "ACUTE INPATIENT"), "IP"),
    **dict.fromkeys(("ER", "EMERGENCY", "EMERGENCY DEPARTMENT", "EMERGENCY ROOM"), "ED"),
    **dict.fromkeys(("AMBULATORY", "OUTPATIENT", "OFFICE", "OFFICE VISIT"), "AV"),
}
