"""The local paths that the `deltalake` package can use."""

import os
import re
import tempfile
from pathlib import Path

ODD_CHARACTERS = "one of [ ] ^ | \\ or a % before two hexadecimal digits"


def deltalake_opens(folder: Path) -> bool:
    """It fails on a path with ODD_CHARACTERS, or decodes the path and uses another folder."""
    return not re.search(r"[\[\]^|\\]|%[0-9A-Fa-f]{2}", folder.as_posix())


def deltalake_commits(folder: Path) -> bool:
    """It commits by a hard link, which some mounts lack. True where we may only read."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    try:
        probe = tempfile.TemporaryDirectory(prefix=".probe-", dir=nearest)
    except OSError:
        return True
    with probe:
        file = Path(probe.name) / "file"
        try:
            file.touch()
            os.link(file, file.with_name("link"))
        except OSError:
            return False
    return True
