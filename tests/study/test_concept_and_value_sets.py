"""ATLAS's concept sets and VSAC's value sets, in each export. The rows are invented."""

import json
import zipfile

from sentinel_spark.study.code_notes import code_decisions, code_notes
from tests.study.lists import codes, refused, save_sheets, study

# ATLAS


def item(concept, domain="Condition", excluded=False, descendants=True, standard="S"):
    concept = {
        "CONCEPT_ID": concept,
        "CONCEPT_CODE": "9",
        "DOMAIN_ID": domain,
        "STANDARD_CONCEPT": standard,
    }
    return {
        "concept": concept,
        "isExcluded": excluded,
        "includeDescendants": descendants,
        "includeMapped": False,
    }


ITEMS = [
    item(1),
    item(2, descendants=False),
    item(3, excluded=True),
    item(4, excluded=True, descendants=False),
]
CONCEPTS = {"dx": {"omop": ["!3", "!=4", "1", "=2"]}}
EXPRESSION = """\
"Concept Set ID","Name","Concept ID","Concept Code","Concept Name","Domain","Vocabulary",\
"Standard Concept","Exclude","Descendants","Mapped"
"7","bleed","1","91","One","Condition","SNOMED","S","false","true","false"
"7","bleed","2","92","Two","Condition","SNOMED","S","false","false","false"
"7","bleed","3","93","Three","Condition","SNOMED","S","true","true","false"
"7","bleed","4","94","Four","Condition","SNOMED","S","true","false","false"
"""


def test_a_concept_set_in_each_export(path):
    for document in ({"items": ITEMS}, ITEMS, {"name": "bleed", "expression": {"items": ITEMS}}):
        assert codes(path, json.dumps(document, indent=2)) == CONCEPTS
    assert codes(path, EXPRESSION) == CONCEPTS
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("conceptSetExpression.csv", EXPRESSION)
    assert codes(path, group="bleed") == CONCEPTS


def test_included_concepts_gain_no_descendants(path):
    header = (
        "Concept Set ID,Name,Concept ID,Concept Code,Concept Name,Concept Class "
        "ID,Domain,Vocabulary\n"
    )
    listed = header + "7,bleed,1,K92.2,One,Code,Condition,ICD10CM\n"
    assert codes(path, listed) == {"dx": {"omop": ["=1"]}}
    assert codes(path, column="Concept Code") == {"dx": {"10": ["K922"]}}
    assert codes(path, "concept_id,name\n1,One\n", domain="dx") == {"dx": {"omop": ["1"]}}


def test_the_concept_sets_of_a_cohort_definition(path):
    concept_sets = [
        {"name": "bleed", "expression": {"items": ITEMS}},
        {"name": "drug", "expression": {"items": [item(5, "Drug")]}},
    ]
    assert "2 groups" in refused(path, json.dumps({"ConceptSets": concept_sets}))
    assert codes(path, group="drug") == {"rx": {"omop": ["5"]}}
    assert "exclusions would apply to the others" in refused(path, group="all")
    assert "exclusions would apply to the typed" in refused(path, group="bleed", dx={"omop": 8})


def test_concepts_that_may_not_match(path):
    items = [item(1, standard="N"), item(2, "Observation")]
    document = json.dumps({"items": items})
    assert "item 2: the domain `Observation` is not one of" in refused(path, document)
    assert codes(path, domain="dx") == {"dx": {"omop": ["1", "2"]}}
    first, second = code_decisions(study(path, domain="dx"))
    assert "1 code not standard" in first and "1 code of another domain" in second
    only_excluded = json.dumps({"items": [item(3, excluded=True)]})
    assert "none of its codes is left" in refused(path, only_excluded)


def test_an_exclusion_holds_in_every_domain(path):
    items = [item(1), item(2, "Procedure"), item(3, excluded=True)]
    assert codes(path, json.dumps(items)) == {
        "dx": {"omop": ["!3", "1"]},
        "px": {"omop": ["!3", "2"]},
    }


# VSAC

VALUE_SET = [("T78.3XXA", "ICD10CM"), ("995.1", "ICD9CM"), ("1234-5", "LOINC")]
KEPT = {"domain": "dx", "code_type": ["ICD-9-CM", "ICD-10-CM"]}
ANGIOEDEMA = {"dx": {"09": ["9951"], "10": ["T783XXA"]}}


def test_a_value_set_as_a_workbook(path):
    about = [["Value Set Name", "Angioedema"], ["Code System", "ICD10CM"], ["Type", "Grouping"], []]
    header = ["Code", "Description", "Code System", "Code System Version", "Code System OID", "TTY"]
    expansion = [
        *about,
        header,
        *([code, "Text", system, "2024", "1.2", "PT"] for code, system in VALUE_SET),
    ]
    save_sheets(path, Definition=[*about, header, ["I10", "", "ICD10CM"]], Expansion_List=expansion)
    assert "line 8: `LOINC` is not a code type" in refused(path, domain="dx")
    assert codes(path, **KEPT) == ANGIOEDEMA
    notes = code_notes(study(path, **KEPT))
    assert "1 code passed over by the study's `domain` or `code_type`" in notes[0]
    assert codes(path, sheet="definition") == {"dx": {"10": ["I10"]}}
    assert "it has no sheet `Codes`" in refused(path, sheet="Codes")


def test_a_value_set_as_xml(path):
    concepts = "".join(
        f'<n:Concept code="{code}" codeSystemName="{system}"/>' for code, system in VALUE_SET
    )
    document = (
        '<?xml version="1.0" encoding="UTF-8"?>'
        '<n:RetrieveMultipleValueSetsResponse xmlns:n="urn:ihe:iti:svs:2008">'
        f'<n:DescribedValueSet displayName="Angioedema"><n:ConceptList>{concepts}</n:ConceptList>'
        "</n:DescribedValueSet></n:RetrieveMultipleValueSetsResponse>"
    )
    assert codes(path, document, **KEPT) == ANGIOEDEMA
    assert "not valid XML" in refused(path, document[:-9])
    assert "DOCTYPE" in refused(path, document.replace("?>", "?><!DOCTYPE x>"))


def test_a_value_set_as_fhir(path):
    def value_set(**parts):
        return json.dumps({"resourceType": "ValueSet", "name": "Angioedema", **parts})

    system = "http://hl7.org/fhir/sid/icd-10-cm"
    contains = [{"system": system, "code": "T78.3XXA"}]
    listed = {"include": [{"system": system, "concept": [{"code": "T78.3XXA"}]}]}
    for document in (
        value_set(expansion={"total": 1, "contains": contains}),
        value_set(compose=listed),
    ):
        assert codes(path, document) == {"dx": {"10": ["T783XXA"]}}
    assert "1 of 2 codes" in refused(path, value_set(expansion={"total": 2, "contains": contains}))
    by_rule = value_set(compose={"include": [{"system": system, "filter": []}]})
    assert "export its expansion" in refused(path, by_rule)
