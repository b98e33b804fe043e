"""Files that ship with the package: `schemas/` and `conf/`."""

from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path


def shipped(folder: str) -> Traversable:
    """A top-level data folder, in the wheel (even zipped) or beside the package in a checkout."""
    inside = files("sentinel_spark") / "_shipped" / folder
    return inside if inside.is_dir() else Path(__file__).resolve().parent.parent / folder
