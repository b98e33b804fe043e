"""How names that people type are compared."""

import re

BLANKS = " \t\r\n\u00a0\u2007\u202f\u200b\ufeff\x1a"


def header_key(name: object) -> str:
    """The form in which column names are compared: `Entry Date ` is entry_date."""
    return re.sub(r"[\s\-]+", "_", str(name).strip(BLANKS + '"')).casefold()
