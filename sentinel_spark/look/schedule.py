"""Which look may be run. No Spark."""

from collections.abc import Collection
from datetime import date

from sentinel_spark.errors import InputError
from sentinel_spark.study.model import Study


def due_looks(study: Study) -> list[int]:
    """The looks whose cutoff has come. Any other would spend error on claims not yet made."""
    return [look for look, cutoff in study.cutoffs.items() if cutoff <= date.today()]


def require_due(study: Study, look: int) -> None:
    if look in study.looks.skip:
        raise InputError(f"Look {look} is skipped (`looks.skip`).")
    if look not in study.cutoffs:
        raise InputError(f"The study has no look {look}. Its looks are 1 to {max(study.cutoffs)}.")
    if look not in due_looks(study):
        raise InputError(f"Look {look} is not due: its cutoff is {study.cutoffs[look]}.")


def require_in_order(study: Study, look: int, done: Collection[int], who: str = "") -> None:
    if waiting := [earlier for earlier in study.cutoffs if earlier < look and earlier not in done]:
        raise InputError(
            f"Look {look} is out of order: look {waiting[0]} has not been run{who}. "
            f"Run it first, or add {waiting[0]} to `looks.skip` if it is not to be held."
        )
