"""The local paths that the `deltalake` package can open."""

import re
from pathlib import Path

ODD_CHARACTERS = "one of [ ] ^ | \\ or a % before two hexadecimal digits"


def deltalake_opens(folder: Path) -> bool:
    """It fails on a path with ODD_CHARACTERS, or decodes the path and uses another folder."""
    return not re.search(r"[\[\]^|\\]|%[0-9A-Fa-f]{2}", folder.as_posix())
