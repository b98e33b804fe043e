"""Claims matched to lists: products, wildcards, settings, concept flags and built-in scores."""

import json

import pytest

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.study_file import study_from_dict
from tests.cohort.tiny import build_cohort
from tests.study.examples import claims_values

ENTRY = "2012-03-01"
BEFORE = "2012-02-01"
AFTER = "2012-04-01"
LIST = """\
Group,CodeCat,CodeType,Code,CareSettingPrincipal
drug,RX,ND,000333333,
drug,RX,ND,681800513,
outcome,DX,10,T783XXA,IP* ED*
outcome,DX,10,T78*,IP*
outcome,DX,09,410*1,
other,DX,10,I10,ED*
"""


def write(folder, **tables):
    folder.mkdir()
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")


def scdm_study(folder, fills, diagnoses):
    (folder / "list.csv").write_text(LIST)
    write(
        folder / "site",
        enrollment=[
            "PatID,Enr_Start,Enr_End,MedCov,DrugCov",
            *(f"{who},2010-01-01,2014-01-01,Y,Y" for who in fills),
        ],
        dispensing=[
            "PatID,RxDate,NDC,RxSup",
            *(f"{who},{ENTRY},{ndc},30" for who, ndc in fills.items()),
        ],
        diagnosis=["PatID,ADate,EncType,Dx_Codetype,DX", *diagnoses],
    )
    codes = {name: {"file": "list.csv", "group": name} for name in ("drug", "outcome", "other")}
    values = claims_values(
        data={"model": "scdm", "sites": {"site": "site"}},
        codes=codes | {"b": {"rx": {"NDC": "22222222201"}}},
        cohort={"exposed": "drug", "comparator": "b", "outcome": "outcome"},
        covariates={
            "other": {"codes": "other"},
            "charlson": {"score": "charlson"},
            "gagne": {"score": "gagne"},
        },
    )
    return study_from_dict(values, folder)


def people(spark, study, *columns):
    cohort = build_cohort(spark, study, {"site": study.cutoffs[1]})
    rows = cohort.people.select("person_id", *columns).collect()
    return {row[0]: tuple(row[1:]) for row in rows}, dict(
        zip(cohort.notes["note"], cohort.notes["count"], strict=True)
    )


def test_a_sentinel_list(spark, tmp_path):
    # Person: NDC, diagnoses, and then exposed, event, other, charlson and gagne.
    cases = {
        "package": ("00033333301", [f"{AFTER},ED,10,T783XXA"], (1, 1, 0, 0, 0)),
        "clinic": ("00033333399", [f"{AFTER},AV,10,T783XXA"], (1, 0, 0, 0, 0)),
        "prefix_ip": ("68180051301", [f"{AFTER},IP,10,T782XXA"], (1, 1, 0, 0, 0)),
        "prefix_ed": ("22222222201", [f"{AFTER},ED,10,T782XXA"], (0, 0, 0, 0, 0)),
        "no_setting": ("22222222201", [f"{AFTER},,10,T782XXA"], (0, 0, 0, 0, 0)),
        "wildcard": ("22222222201", [f"{AFTER},AV,09,410.71"], (0, 1, 0, 0, 0)),
        "near_wildcard": (
            "22222222201",
            [f"{AFTER},AV,09,{code}" for code in ("41072", "4101")],
            (0, 0, 0, 0, 0),
        ),
        "other_group": (
            "22222222201",
            [f"{AFTER},ED,10,I10", f"{BEFORE},AV,10,I10"],
            (0, 0, 0, 0, -1),
        ),
        "other_in_ed": ("22222222201", [f"{BEFORE},ED,10,I10"], (0, 0, 1, 0, -1)),
        "carcinoid": ("22222222201", [f"{BEFORE},AV,10,C7A.010"], (0, 0, 0, 0, 0)),
        "metastasis": (
            "22222222201",
            [f"{BEFORE},AV,10,{code}" for code in ("C787", "C189")],
            (0, 0, 0, 6, 6),
        ),
        "other_product": ("00033333401", [], None),
    }
    fills = {who: case[0] for who, case in cases.items()}
    study = scdm_study(
        tmp_path, fills, [f"{who},{row}" for who, case in cases.items() for row in case[1]]
    )
    found, notes = people(spark, study, "exposed", "event", "other", "charlson", "gagne")
    assert found == {who: case[2] for who, case in cases.items() if case[2]}
    assert notes["Claims that match a code set with `settings` but have none (set aside)"] == 1


def test_nine_digits_that_the_claims_show_to_have_lost_zeros(spark, tmp_path):
    study = scdm_study(tmp_path, {"one": "00681800513"}, [])
    with pytest.raises(
        InputError, match=r"Write 00681800513 for that one package, or 681800513\* for the product"
    ):
        people(spark, study)


def test_a_concept_sets_flags(spark, tmp_path):
    # Concept: excluded, with descendants. The children of 1 are 11 and 12, and so on.
    flags = {1: (False, True), 2: (False, False), 11: (True, True), 12: (True, False)}
    items = [
        {
            "concept": {"CONCEPT_ID": concept, "DOMAIN_ID": "Condition"},
            "isExcluded": out,
            "includeDescendants": below,
        }
        for concept, (out, below) in flags.items()
    ]
    (tmp_path / "set.json").write_text(json.dumps({"items": items}))
    events = {"1": 1, "11": 0, "111": 0, "12": 0, "121": 1, "13": 1, "2": 1, "21": 0}
    write(
        tmp_path / "site",
        observation_period=[
            "person_id,observation_period_start_date,observation_period_end_date",
            *(f"{who},2010-01-01,2014-01-01" for who in events),
        ],
        drug_exposure=[
            "person_id,drug_concept_id,drug_exposure_start_date,drug_exposure_end_date,days_supply",
            *(f"{who},900,{ENTRY},{ENTRY},30" for who in events),
        ],
        condition_occurrence=[
            "person_id,condition_start_date,condition_concept_id",
            *(f"{who},{AFTER},{who}" for who in events),
        ],
        concept_ancestor=[
            "ancestor_concept_id,descendant_concept_id",
            *(
                f"{above},{below}"
                for above in events
                for below in events
                if below.startswith(above)
            ),
        ],
    )
    values = claims_values(
        data={"model": "omop", "sites": {"site": "site"}},
        codes={
            "a": {"rx": {"omop": 900}},
            "b": {"rx": {"omop": 901}},
            "outcome": {"file": "set.json"},
        },
    )
    found, _ = people(spark, study_from_dict(values, tmp_path), "event")
    assert found == {who: (event,) for who, event in events.items()}
