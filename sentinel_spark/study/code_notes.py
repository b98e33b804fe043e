"""What `check` says of a study's codes, before it opens any claims."""

from collections.abc import Iterator
from itertools import groupby

from sentinel_spark.study.codes import Codes
from sentinel_spark.study.list_rows import Note, some
from sentinel_spark.study.model import Study
from sentinel_spark.study.patterns import keys, unmarked

# ICD-10-CM categories with a letter in third place.
# They sort after C79, say, wherever the book prints them.
_LETTERED = ("C4A", "C7A", "C7B", "D3A", "I1A", "I5A", "J4A", "M1A", "O9A", "Z3A")
_SHOWN_RUNS = 12
_SHOWN_PATTERNS = 30


def code_notes(study: Study) -> list[str]:
    """A line for each range and wildcard, and for what a list's reader passed over or inferred."""
    return [note.text for note in _notes(study) if not note.needs_decision]


def code_decisions(study: Study) -> list[str]:
    """A line for each finding after which the codes may not be what was meant."""
    return [note.text for note in _notes(study) if note.needs_decision]


def _notes(study: Study) -> Iterator[Note]:
    code_sets: list[tuple[str, Codes]] = []
    code_sets += [(f"codes.{name}", codes) for name, codes in study.codes.items()]
    for name, covariate in study.covariates.items():
        conditions = covariate.score.conditions.values() if covariate.score else ()
        code_sets += [(f"covariates.{name}.score", codes) for codes in conditions]
    for where, codes in code_sets:
        patterns = list(_patterns(codes))
        plain = [note for note in patterns if not note.needs_decision]
        decisions = [note for note in patterns if note.needs_decision]
        if (more := len(plain) - _SHOWN_PATTERNS) > 0:
            plain[_SHOWN_PATTERNS:] = [Note(f"and {more:,} more ranges and wildcards")]
        for note in (*codes.notes(), *plain, *decisions):
            yield Note(f"{where}: {note.text}", note.needs_decision)


def _patterns(codes: Codes) -> Iterator[Note]:
    for domain, code_type, own in codes.lists():
        for code in map(unmarked, own):
            label = f"{domain} {code_type} {code}"
            if "-" in code:
                starts = some(_runs(code), _SHOWN_RUNS)
                yield Note(f"{label} takes in every code that starts {starts}")
            elif "*" in code.rstrip("*"):
                ending = "any ending" if code.endswith("*") else "no further characters"
                yield Note(f"{label} takes any one character for each * inside it, and {ending}")
            if (domain, code_type) == ("dx", "10") and (lettered := _unnamed_categories(code)):
                also = f"{label} also takes in {', '.join(lettered)}"
                yield Note(f"{also}; if that is not meant, split the range", needs_decision=True)


def _runs(code: str) -> list[str]:
    """A range's prefixes, with neighbours joined: C77 to C79, C7A to C7Z, C80."""
    low, _, high = code.partition("-")
    if low.isdigit() and high.isdigit():
        return [f"{low} to {high}"]
    prefixes = (key.rstrip("*") for key in keys(code))
    neighbours = groupby(prefixes, lambda prefix: (prefix[:-1], prefix[-1].isdigit()))
    runs = [list(run) for _, run in neighbours]
    return [run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]


def _unnamed_categories(code: str) -> list[str]:
    low, _, high = code.partition("-")
    if not high or len(low) <= 2:
        return []
    return [category for category in _LETTERED if low[:3] < category < high[:3]]
