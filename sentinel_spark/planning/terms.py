"""The terms of a generator's models: `age`, `site=north`, or a product like `age * site=north`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from sentinel_spark.study import limits
from sentinel_spark.study.base import Name, hint

Levels = Mapping[str, Sequence[str]]
"""Each variable's levels. A number has none."""
Ratio = Annotated[float, Field(gt=0)]
MAX_COVARIATES = 100


def _whole(shares: dict[str, float]) -> dict[str, float]:
    # Published shares are rounded.
    if abs(sum(shares.values()) - 1) > 0.011:
        raise ValueError(f"the shares must add up to 1, not {sum(shares.values()):.4g}")
    if any("*" in level for level in shares):
        raise ValueError("a name cannot hold `*`, which joins the factors of a term")
    if len({level.strip().casefold() for level in shares}) < len(shares):
        raise ValueError("two names differ only in letter case or spaces")
    return shares


Shares = Annotated[
    dict[Name, Annotated[float, Field(gt=0, le=1)]],
    Field(min_length=1, max_length=limits.LEVELS),
    AfterValidator(_whole),
]


def factors(term: str) -> list[tuple[str, str]]:
    """(variable, level) for each factor. A number's level is empty."""
    parts = (factor.partition("=") for factor in term.split("*"))
    return [(name.strip(), level.strip()) for name, _, level in parts]


def term_faults(where: str, terms: Iterable[str], known: Levels) -> Iterator[str]:
    for term in terms:
        for name, level in factors(term):
            if name not in known:
                yield f"{where}.{term}: `{name}` cannot be used here; {hint(name, known)}"
            elif known[name] and not level:
                yield f"{where}.{term}: name one of its levels, as in `{name}={known[name][-1]}`"
            elif level and not known[name]:
                yield f"{where}.{term}: `{name}` is a number, and has no levels"
            elif level and level not in known[name]:
                yield f"{where}.{term}: `{name}` has no level `{level}`; {hint(level, known[name])}"
