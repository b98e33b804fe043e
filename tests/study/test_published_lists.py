"""Code lists in their publishers' layouts. The rows are invented."""

import json
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.study.code_notes import code_decisions, code_notes
from tests.study.examples import CODES, claims_values, refusal


@pytest.fixture
def path(tmp_path):
    """With no extension, since a list is known by its content."""
    return tmp_path / "list"


def values(**keys):
    return claims_values(codes=CODES | {"listed": {"file": "list", **keys}})


def study(path, content=None, **keys):
    if content is not None:
        path.write_text(content, encoding="utf-8")
    return study_from_dict(values(**keys), path.parent)


def read(path, content=None, **keys):
    return study(path, content, **keys).codes["listed"].model_dump(exclude_defaults=True)


def codes(path, content=None, **keys):
    return {
        key: value
        for key, value in read(path, content, **keys).items()
        if key != "narrowed_by_list"
    }


def refused(path, content=None, **keys):
    if content is not None:
        path.write_text(content, encoding="utf-8")
    return refusal(values(**keys), path.parent)


def save_sheets(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.replace("_", " "))
        for row in rows:
            sheet.append(row)
    book.save(path)


@pytest.mark.parametrize(
    ("normal", "spellings"),
    [
        ("09", ["9", "09", "ICD-9-CM", "icd9cm", "ICD 9"]),
        ("10", ["0", "ICD-10-CM", "ICD10CM", "ICD-10-PCS", "http://hl7.org/fhir/sid/icd-10-cm"]),
        ("C4", ["CPT", "CPT-4", "c4", "urn:oid:2.16.840.1.113883.6.12"]),
        ("HC", ["HCPCS", "HCPCS Level II"]),
        ("ND", ["NDC"]),
    ],
)
def test_spellings_of_code_types(normal, spellings):
    for spelling in spellings:
        typed = claims_values(codes=CODES | {"typed": {"px": {spelling: "12345678901"}}})
        assert study_from_dict(typed).codes["typed"].px == {normal: ["12345678901"]}


def test_cpt_and_hcpcs_under_one_name(path):
    assert codes(path, "hcpcs\n90707\nQ2037\n") == {"px": {"C4": ["90707"], "HC": ["Q2037"]}}
    assert code_notes(study(path)) == [
        "codes.listed: list: 1 code listed as HCPCS but taken as C4, by the first character"
    ]
    assert codes(path, "code_type,code\nHC,90707\n") == {"px": {"HC": ["90707"]}}


# Sentinel

SENTINEL = """\
Group,CodeCat,CodeType,Code,CareSettingPrincipal,T2_Index,T2_Fup,CodeSupply
mi,DX,09,410*1,'IP*' 'ED*',NOT,DEF,
mi,DX,10,I21*,IP* ED*,NOT,DEF,
mi,RX,ND,000333333,,DEF,NOT,
mi,PX,HC,J1234,,DEF,NOT,30
stroke,DX,10,I63*,IPP,NOT,DEF,
"""
OUTCOME = {"group": "MI", "where": {"t2_fup": "DEF"}}
MI = {"dx": {"09": ["410*1"], "10": ["I21*"]}, "settings": ["ED", "IP"]}


def test_a_sentinel_list_needs_its_group_and_role_chosen(path):
    assert "2 groups under Group (mi, stroke); choose with `group`" in refused(path, SENTINEL)
    assert "different roles under T2_Fup (DEF, NOT)" in refused(path, group="mi")
    assert "did you mean `stroke`?" in refused(path, group="strok")
    assert codes(path, **OUTCOME) == MI
    assert code_notes(study(path, **OUTCOME))[:3] == [
        "codes.listed: list: 1 row passed over by Group",
        "codes.listed: list: 2 rows passed over by T2_Fup",
        "codes.listed: 2 codes limited by the list to ED, IP",
    ]
    exposure = study(path, group="mi", where={"T2_Index": "DEF"})
    assert exposure.codes["listed"].rx == {"ND": ["000333333*"]}
    assert code_decisions(exposure) == [
        "codes.listed: list: the rules under CodeSupply are not applied"
    ]


@pytest.mark.parametrize("kind", ["sas7bdat", "xpt 8", "xpt 5"])
def test_a_sentinel_list_as_a_sas_file(path, kind):
    header, *rows = (line.split(",") for line in SENTINEL.splitlines())
    frame = pd.DataFrame(rows, columns=header).assign(CodeSupply=[None, None, None, 30, None])
    if kind == "sas7bdat":
        pyreadstat.write_sas7bdat(frame, str(path))
    else:
        # Version 5 has names of eight characters at most.
        frame = frame.rename(columns=lambda name: name[:8]) if kind == "xpt 5" else frame
        pyreadstat.write_xport(frame, str(path), file_format_version=int(kind[-1]))
    assert codes(path, **OUTCOME) == MI
    path.write_bytes(path.read_bytes()[:-45])
    assert "SAS" in refused(path, **OUTCOME)


@pytest.mark.parametrize(
    ("cell", "settings"),
    [
        ("", None),
        ("***", None),
        ("AAA", None),
        ("ip", ["IP"]),
        ("IP*ED*", ["ED", "IP"]),
        ("'IPP' 'IP*'", ["IP"]),
    ],
)
def test_care_settings(path, cell, settings):
    assert (
        read(path, f"CodeCat,CodeType,Code,CareSettingPrincipal\nDX,10,I10,{cell}").get("settings")
        == settings
    )


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        (
            "CareSettingPrincipal",
            "IPP ED*",
            "line 2: under CareSettingPrincipal, `IPP` asks for the principal position",
        ),
        ("CareSettingPrincipal", "**S", "`**S` asks for the secondary position"),
        ("CareSettingPrincipal", "Inpatient", "is not a list of care settings"),
        ("Principal", "YES", "under Principal, `YES` asks for a position"),
        ("Exclude", "Y", "only OMOP concepts can be excluded"),
    ],
)
def test_what_cannot_be_honoured_is_refused(path, column, cell, message):
    assert message in refused(path, f"CodeCat,CodeType,Code,{column}\nDX,10,I10,{cell}")


def test_settings_that_differ_by_code(path):
    listed = "CodeCat,CodeType,Code,CareSetting\nDX,10,A1,IP\nDX,10,A1,ED\nDX,10,B1,IP\nDX,10,B1,\n"
    assert codes(path, listed) == {"dx": {"10": ["A1@ED,IP", "B1"]}}
    assert codes(path, settings=["IP", "AV"]) == {
        "dx": {"10": ["A1@IP", "B1"]},
        "settings": ["AV", "IP"],
    }
    assert "limits A1 to ED, IP, which `settings` leaves out" in refused(path, settings="AV")
    assert "two codes with different care settings" in refused(
        path, listed + "PX,HC,J1*,IP\nPX,HC,J1234,\n"
    )


def test_a_list_from_a_report_has_headings(path):
    rows = [
        ["Appendix C. Codes used to define outcomes"],
        ["Code", "Description", "Code Category", "Code Type"],
        ["Angioedema"],
        ["995.1", "One", "Diagnosis", "ICD-9-CM"],
        ["Intubation"],
        ["31500", "Two", "Procedure", "CPT-4"],
    ]
    save_sheets(path, Appendix=rows)
    assert "2 groups under heading (Angioedema, Intubation)" in refused(path)
    assert codes(path, group="all") == {"dx": {"09": ["9951"]}, "px": {"C4": ["31500"]}}
    save_sheets(path, Appendix=[*rows, ["T78.3XXA"]])
    assert "line 7: `code_type` is empty" in refused(path, group="Intubation")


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
"Concept Set ID","Name","Concept ID","Concept Code","Concept Name","Domain","Vocabulary","Standard Concept",\
"Exclude","Descendants","Mapped"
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
    header = "Concept Set ID,Name,Concept ID,Concept Code,Concept Name,Concept Class ID,Domain,Vocabulary\n"
    listed = header + "7,bleed,1,K92.2,One,Code,Condition,ICD10CM\n"
    assert codes(path, listed) == {"dx": {"omop": ["=1"]}}
    assert codes(path, column="Concept Code") == {"dx": {"10": ["K922"]}}
    assert codes(path, "concept_id,name\n1,One\n", domain="dx") == {"dx": {"omop": ["1"]}}


def test_the_concept_sets_of_a_cohort_definition(path):
    sets = [
        {"name": "bleed", "expression": {"items": ITEMS}},
        {"name": "drug", "expression": {"items": [item(5, "Drug")]}},
    ]
    assert "2 groups" in refused(path, json.dumps({"ConceptSets": sets}))
    assert codes(path, group="drug") == {"rx": {"omop": ["5"]}}
    assert "exclusions would apply to the others" in refused(path, group="all")
    assert "exclusions would apply to the typed" in refused(path, group="bleed", dx={"omop": 8})


def test_concepts_that_may_not_match(path):
    items = [item(1, standard="N"), item(2, "Observation")]
    assert "item 2: the domain `Observation` is not one of" in refused(
        path, json.dumps({"items": items})
    )
    assert codes(path, domain="dx") == {"dx": {"omop": ["1", "2"]}}
    first, second = code_decisions(study(path, domain="dx"))
    assert "1 code not standard" in first and "1 code of another domain" in second
    assert "none of its codes is left" in refused(
        path, json.dumps({"items": [item(3, excluded=True)]})
    )


def test_an_exclusion_holds_in_every_domain(path):
    items = [item(1), item(2, "Procedure"), item(3, excluded=True)]
    assert codes(path, json.dumps(items)) == {
        "dx": {"omop": ["!3", "1"]},
        "px": {"omop": ["!3", "2"]},
    }


# OpenCodelists


def test_a_list_of_the_whos_icd_10(path):
    listed = "code,term,category\nI10X,One,a\nI210,Two,b\n"
    assert "give the one type of its codes" in refused(path, listed)
    assert "add `domain: dx`" in refused(path, code_type="ICD-10")
    icd = {"code_type": "ICD-10", "domain": "dx"}
    assert "Add `prefix: true`" in refused(path, **icd)
    assert codes(path, **icd, prefix=True) == {"dx": {"10": ["I10*", "I210*"]}}
    assert codes(path, **icd, prefix=False, group="b") == {"dx": {"10": ["I210"]}}
    assert codes(path, "icd10_code,text\nU071,One\n", domain="dx", prefix=True) == {
        "dx": {"10": ["U071*"]}
    }


def test_a_named_column(path):
    keys = {"code_type": "SNOMED CT", "domain": "dx"}
    assert "name that column with `column`" in refused(
        path, "id,name\n1240751000000100,One\n", **keys
    )
    assert codes(path, column="ID", **keys) == {"dx": {"SM": ["1240751000000100"]}}
    assert codes(path, "type,id\nVMP,123\n", column="id", code_type="DM", domain="rx") == {
        "rx": {"DM": ["123"]}
    }
    save_sheets(path, Codes=[["id"], [1240751000000100]])
    assert "keeps only 15 digits" in refused(path, column="id", **keys)
    assert "`group` says how to read a `file`" in refusal(
        claims_values(codes=CODES | {"x": {"group": "a"}})
    )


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
    assert (
        "1 code passed over by the study's `domain` or `code_type`"
        in code_notes(study(path, **KEPT))[0]
    )
    assert codes(path, sheet="definition") == {"dx": {"10": ["I10"]}}
    assert "it has no sheet `Codes`" in refused(path, sheet="Codes")


def test_a_value_set_as_xml(path):
    concepts = "".join(
        f'<n:Concept code="{code}" codeSystemName="{system}"/>' for code, system in VALUE_SET
    )
    document = (
        '<?xml version="1.0" encoding="UTF-8"?><n:RetrieveMultipleValueSetsResponse xmlns:n="urn:ihe:iti:svs:2008">'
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
    assert "export its expansion" in refused(
        path, value_set(compose={"include": [{"system": system, "filter": []}]})
    )


# The CDC

CROSSWALK = """\
"SequenceNumber"|"Sale NDC11"|"Sale Proprietary Name"|"Use NDC11"|"No use NDC"|"CVX Code"|"CVX Description"
"1"|"00001-0001-10"|"One"|"00001-0001-01"|"False"|"03"|"First"
"2"|"00001-0002-10"|"Two"|""|"True"|"03"|"First"
"3"|"00001-0003-10"|"Three"|"00001-0003-01"|"False"|"94"|"Second"
"""


def test_the_ndc_table(path):
    ndcs = {"ND": ["00001000101", "00001000110", "00001000210"]}
    assert "2 groups under CVX Code (03, 94)" in refused(path, CROSSWALK)
    assert codes(path, group=3) == {"rx": ndcs, "px": ndcs}
    assert codes(path, where={"CVX Code": "03"}, domain="rx") == {"rx": ndcs}
    assert codes(path, group="94", column="CVX Code") == {"px": {"CV": ["94"]}}


@pytest.mark.parametrize(
    ("lines", "group", "expected"),
    [
        (
            [
                '03   |One|A "first" one||Active|False|2010/05/28',
                "94   |Two|B||Inactive|False|2010/05/28",
            ],
            3,
            {"CV": ["03"]},
        ),
        (
            ["90001   |One||A|03   ||2010/05/28|1", "90002   |Two||B|94   ||2010/05/28|2"],
            94,
            {"C4": ["90002"]},
        ),
        (["One|03   |Active|MMR|03", "Two|94   |Active|MMR|03"], [3, 94], {"CV": ["03", "94"]}),
    ],
    ids=["cvx.txt", "cpt.txt", "VG.txt"],
)
def test_the_flat_files_with_no_header(path, lines, group, expected):
    path.write_bytes("\r\n".join(lines).encode("utf-16"))
    assert codes(path, group=group) == {"px": expected}
    assert "line 3 does not have the" in refused(path, "\n".join([*lines, "1|2"]), group=group)


def test_the_cvx_table_as_a_workbook(path):
    save_sheets(path, CVX=[["CVX Code", "CVX Short Description"], [3, "One"], [94, "Two"]])
    assert codes(path, group="03") == {"px": {"CV": ["03"]}}
