"""Files that appear whole or not at all."""

import os
import uuid
from pathlib import Path

from sentinel_spark.errors import InputError


def require_writable(path: Path) -> None:
    """Refuse a destination before any work is done for it."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"Cannot write {path}: give a file name in a folder that you can write to."
        )


def write_whole(path: Path, content: bytes) -> None:
    require_writable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
