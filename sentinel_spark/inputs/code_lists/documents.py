"""Code lists that are documents, as tables: ATLAS's JSON, and VSAC's FHIR JSON and SVS XML."""

import json
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.code_lists.table import Table

_CONCEPT_SET = [
    "Concept Set Name",
    "Concept ID",
    "Domain",
    "Standard Concept",
    "Exclude",
    "Descendants",
    "Mapped",
]
_FLAGS = ("isExcluded", "includeDescendants", "includeMapped")
_VALUE_SET = ["Value Set Name", "Code", "Code System"]
_NEITHER = (
    "it is neither an ATLAS concept set, whose `items` each have a `concept`, nor a FHIR ValueSet"
)


def _table(header: list[str], rows: Iterator[list[Any]]) -> Table:
    return Table(header, list(enumerate(rows, 1)), "item")


def json_table(text: str) -> Table:
    try:
        document = json.loads(text)
        if isinstance(document, dict) and document.get("resourceType") == "ValueSet":
            return _table(_VALUE_SET, _value_set(document))
        return _table(_CONCEPT_SET, _concept_sets(document))
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON") from None
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise InputError(_NEITHER) from None


def _concept_sets(document: Any, name: str = "") -> Iterator[list[Any]]:
    """From an expression, its items alone, a named concept set, or a cohort definition."""
    if isinstance(document, list):
        for part in document:
            yield from _concept_sets(part, name)
    elif "concept" in document:
        concept = {
            key.replace("_", "").lower(): value for key, value in document["concept"].items()
        }
        flags = [document.get(flag, False) for flag in _FLAGS]
        yield [
            name,
            concept["conceptid"],
            concept.get("domainid"),
            concept.get("standardconcept"),
            *flags,
        ]
    elif "expression" in document:
        expression = document["expression"]
        # The server's copy of a cohort definition holds its expression as text.
        expression = json.loads(expression) if isinstance(expression, str) else expression
        yield from _concept_sets(expression, document.get("name", name))
    else:
        key = "ConceptSets" if "ConceptSets" in document else "items"
        yield from _concept_sets(document[key], name)


def _value_set(document: dict[str, Any]) -> Iterator[list[Any]]:
    name = document.get("title") or document.get("name")
    if "expansion" in document:
        entries = list(_nested(document["expansion"]))
        if (total := document["expansion"].get("total", 0)) > len(entries):
            raise InputError(
                f"it is one page of an expansion, with {len(entries):,} of {total:,} codes; "
                "export them all"
            )
        yield from ([name, entry["code"], entry["system"]] for entry in entries if "code" in entry)
        return
    compose = document["compose"]
    by_rule = ("concept" not in part or "valueSet" in part for part in compose["include"])
    if compose.get("exclude") or any(by_rule):
        raise InputError(
            "the value set is defined by rules, not by a list of codes; export its expansion"
        )
    for part in compose["include"]:
        for entry in part["concept"]:
            yield [name, entry["code"], part["system"]]


def _nested(holder: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for entry in holder.get("contains", []):
        yield entry
        yield from _nested(entry)


def xml_table(text: str) -> Table:
    # Entities, which can make a small file huge, are declared only there.
    if "<!DOCTYPE" in text:
        raise InputError("it is XML with a DOCTYPE, which no value set has")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"line {error.position[0]} is not valid XML") from None
    value_sets = [*root.iterfind("{*}DescribedValueSet"), *root.iterfind("{*}ValueSet")]
    if not value_sets:
        raise InputError("it is XML, but not a value set in the SVS format")
    return _table(_VALUE_SET, _xml_concepts(value_sets))


def _xml_concepts(value_sets: list[ElementTree.Element]) -> Iterator[list[Any]]:
    for value_set in value_sets:
        for concept in value_set.iterfind("{*}ConceptList/{*}Concept"):
            system = concept.get("codeSystemName") or concept.get("codeSystem")
            yield [value_set.get("displayName"), concept.get("code"), system]
