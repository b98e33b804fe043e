"""One study over sites that keep the same people as SCDM, as OMOP and as PCORnet."""

from datetime import date

import pandas as pd

from sentinel_spark.inputs.study_file import study_from_dict
from tests.cohort import reference
from tests.cohort.tiny import build_cohort

CUTOFF = date(2013, 1, 31)
DRUGS = {"a": 10, "a2": 11, "b": 20, "other": 30}
CONDITIONS = dict(zip(reference.DIAGNOSES, [100, 101, 999, 200, 201, 999], strict=True))
VISITS = {"AV": 9202, "ED": 9203, "IP": 9201}
PCORNET = {
    "enrollment": {
        "Enr_Start": "ENR_START_DATE",
        "Enr_End": "ENR_END_DATE",
        "MedCov": {"value": "Y"},
        "DrugCov": {"value": "Y"},
    },
    "dispensing": {"RxDate": "DISPENSE_DATE", "RxSup": "DISPENSE_SUP"},
    "encounter": {"ADate": "ADMIT_DATE", "EncType": "ENC_TYPE"},
    "diagnosis": {"ADate": "ADMIT_DATE", "EncType": "ENC_TYPE", "Dx_Codetype": "DX_TYPE"},
    "death": {"table": "deaths; `x`", "DeathDt": "date.of `death`"},
}


def save(folder, tables):
    folder.mkdir()
    for name, (header, *rows) in tables.items():
        pd.DataFrame(
            rows, columns=header.split() if isinstance(header, str) else header
        ).to_parquet(folder / f"{name}.parquet")


def pcornet_tables(people):
    tables = reference.scdm_rows(people)
    tables["enrollment"] = [row[:3] for row in tables["enrollment"] if row[4] != "N"]
    tables["dispensing"] = [
        ("PatID", "RxDate", "NDC", "RxSup"),
        *(r[:3] + r[4:] for r in tables["dispensing"][1:]),
    ]
    renamed = {}
    for name, (header, *rows) in tables.items():
        names = PCORNET.get(name, {})
        renamed[names.get("table", name.upper())] = [
            [names.get(column, column.upper()) for column in header],
            *rows,
        ]
    return renamed


def omop_tables(people):
    def fill(number, day, supply):
        """Every other supply is left for the end date to give."""
        return (
            (day, supply)
            if supply < 0 or (number % 2 and supply)
            else (day + (supply - 1) * reference.DAY, 0)
        )

    def born(person):
        return (
            (person.birth.year, person.birth.month, person.birth.day)
            if person.birth
            else (None,) * 3
        )

    genders = {"F": 8532, "M": 8507, "U": 0, "": None}
    return {
        "observation_period": [
            "person_id observation_period_start_date observation_period_end_date"
        ]
        + [
            (int(p.id), first, last) for p in people for first, last, drug in p.spans if drug == "Y"
        ],
        "person": ["person_id year_of_birth month_of_birth day_of_birth gender_concept_id"]
        + [(int(p.id), *born(p), genders[p.sex]) for p in people],
        "death": ["person_id death_date"] + [(int(p.id), p.death) for p in people if p.death],
        "drug_exposure": [
            "person_id drug_concept_id drug_exposure_start_date drug_exposure_end_date days_supply"
        ]
        + [
            (int(p.id), DRUGS[drug], d, *fill(n, d, s))
            for p in people
            for n, (d, drug, s) in enumerate(p.fills)
        ],
        "condition_occurrence": [
            "person_id condition_start_date condition_concept_id visit_occurrence_id"
        ]
        + [
            (int(p.id), d, CONDITIONS[k, c], f"{p.id}-{n}")
            for p in people
            for n, (d, _, k, c) in enumerate(p.diagnoses)
        ],
        "visit_occurrence": ["person_id visit_start_date visit_concept_id visit_occurrence_id"]
        + [
            (int(p.id), day, VISITS[setting], name)
            for p in people
            for day, setting, name in p.encounters
        ],
        "concept_ancestor": [
            "ancestor_concept_id descendant_concept_id",
            (10, 10),
            (10, 11),
            (100, 101),
            (200, 201),
        ],
    }


def test_every_data_model_gives_the_same_cohort(spark, tmp_path):
    people = reference.invent(seed=7, count=600)
    save(tmp_path / "scdm", reference.scdm_rows(people))
    save(tmp_path / "omop", omop_tables(people))
    save(tmp_path / "pcornet", pcornet_tables(people))
    sites = {
        "it's SCDM": "scdm",
        "omop; --": {"path": "omop", "model": "omop"},
        "`pcornet` %s": {"path": "pcornet", "columns": PCORNET},
    }
    values = reference.study_values(
        False, follow_up={"on_treatment": {"gap_days": 6, "extension_days": 3}}
    )
    for name, domain, concepts in [
        ("a", "rx", [10, 11]),
        ("b", "rx", 20),
        ("outcome", "dx", 100),
        ("diabetes", "dx", 200),
    ]:
        values["codes"][name][domain]["omop"] = concepts
    del values["covariates"]["charlson"]
    # Enough covariates to need several words of bits.
    values["covariates"] |= {
        f"day_{n}": {"codes": "diabetes", "window": [-n, -n]} for n in range(1, 201)
    }
    study = study_from_dict(values | {"data": {"model": "scdm", "sites": sites}}, tmp_path)
    cohort = build_cohort(spark, study, dict.fromkeys(sites, CUTOFF))
    rows = cohort.people.collect()
    expected = []
    for person in people:
        if row := reference.expected_row(person, values, CUTOFF)[1]:
            days = {
                (row[1] - day).days
                for day, _, _, code in person.diagnoses
                if code.startswith("250")
            }
            expected.append((*row[:-1], *(int(n in days) for n in range(1, 201))))
    assert any(row[-1] for row in expected)
    for site in sites:
        assert sorted(tuple(row)[1:] for row in rows if row.site == site) == sorted(expected), site
