"""What can be said of a study's OMOP concepts only once a site's concept_ancestor has been read."""

from collections.abc import Iterator

from sentinel_spark.cohort.matching import Key, Vocabulary
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.errors import InputError
from sentinel_spark.inputs import notes
from sentinel_spark.inputs.canonical import ANCESTORS, omop_code_type
from sentinel_spark.inputs.tables import Claims
from sentinel_spark.study.checks import overlaps
from sentinel_spark.study.codes import Codes
from sentinel_spark.study.patterns import OMOP


def require_no_overlap(vocabulary: Vocabulary, slots: Slots) -> None:
    """Refuse arms that share a descendant, and a covariate with a study drug among its own."""
    sites = {omop_code_type(site): site for site in vocabulary.omop_sites}

    def concepts(codes: Codes) -> set[Key]:
        return {
            key
            for domain, kind, own in codes.lists()
            if kind == OMOP
            for key in vocabulary.keys(domain, kind, own)
        }

    def shared(first: Codes, second: Codes) -> str | None:
        if not (both := concepts(first) & concepts(second)):
            return None
        domain, code_type, concept = min(both)
        return f"{domain} {OMOP} {concept}, through descendants at the site {sites[code_type]}"

    if not sites:
        return
    if faults := list(overlaps(slots.rules, slots.study.codes, slots.study.covariates, shared)):
        raise InputError("\n".join(faults))


def ancestry_notes(
    vocabulary: Vocabulary, claims: Claims, slots: Slots
) -> Iterator[tuple[str, str, int]]:
    """(site, note, count) for the concepts that match without descendants."""
    lists = (entry for slot in slots.all if slot.codes for entry in slot.codes.lists())
    concepts = {
        concept
        for _, code_type, own in lists
        if code_type == OMOP
        for concept in own
        if concept.isdigit()
    }
    for site in vocabulary.omop_sites:
        # A whole concept_ancestor lists every standard concept, if only as its own descendant.
        unlisted = sum((site, concept) not in vocabulary.descendants for concept in concepts)
        table = claims.tables.get((site, ANCESTORS))
        none_listed = unlisted == len(concepts)
        if table is None or (none_listed and all(part.isEmpty() for part in table.parts)):
            yield site, notes.NO_ANCESTORS, 1
        else:
            yield site, notes.UNLISTED_CONCEPTS, unlisted
