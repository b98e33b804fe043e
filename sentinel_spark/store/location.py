"""Where a warehouse is. Imports nothing heavy, since an Airflow DAG asks too."""

import os
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sentinel_spark.errors import InputError
from sentinel_spark.study.data import is_uri

Location = str | os.PathLike[str]


def local_folder(location: Location) -> Path | None:
    """The folder that a path or a `file:` URI means. None for any other URI."""
    text = os.fspath(location)
    if not text.strip():
        raise InputError("The warehouse needs a path or a URI.")
    if text.startswith("file:"):
        text = unquote(urlsplit(text).path)
    elif is_uri(text):
        return None
    folder = Path(text).expanduser().resolve()
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"The warehouse {location} must be a folder, but a file is in the way.")
    return folder
