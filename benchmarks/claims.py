"""Invented SCDM claims of any size, and a drug study of them.

A member has 52 claims over three years. One in ten takes a study drug. Each table's other codes
fall evenly into 250 groups, and a covariate is one group, so 200 covariates match a third of all
claims.
"""

import duckdb

from sentinel_spark.inputs.study_file import study_from_dict

SITES = ("north", "south")
CLAIMS_EACH = {"dispensing": 18, "diagnosis": 27, "procedure": 7}
EXPOSED = "68180051301"
COMPARATOR = "00378003201"
OUTCOME = "T783"
START = "2016-07-01"
CUTOFF = "2018-12-31"

_MACROS = """
CREATE MACRO draw(salt, i, n) AS (hash(i * 64 + salt) % n)::INT;
CREATE MACRO on_day(days) AS DATE '2016-01-01' + days::INT;
"""
_SETTING = "['AV', 'AV', 'AV', 'OA', 'ED', 'IP'][1 + draw(1, i, 6)] AS EncType"
_TABLES = {
    "enrollment": """
        SELECT p AS PatID,
            on_day(CASE part WHEN 0 THEN draw(2, p, 500) - 300 ELSE 600 + draw(3, p, 90) END)
                AS Enr_Start,
            on_day(CASE part WHEN 0 THEN 600 ELSE 700 + draw(4, p, 900) END) AS Enr_End,
            'Y' AS MedCov, CASE draw(5, p, 30) WHEN 0 THEN 'N' ELSE 'Y' END AS DrugCov
        FROM members, range(2) parts(part)""",
    "demographic": """
        SELECT p AS PatID, on_day(-draw(6, p, 25000) - 5000) AS Birth_Date,
            ['F', 'M'][1 + draw(7, p, 2)] AS Sex
        FROM members""",
    "death": """
        SELECT p AS PatID, on_day(draw(8, p, 1096)) AS DeathDt
        FROM members WHERE draw(9, p, 100) = 0""",
    "dispensing": f"""
        SELECT p AS PatID,
            on_day(CASE WHEN studied THEN draw(10, p, 1000) + 30 * k + draw(11, i, 25)
                ELSE draw(12, i, 1096) END) AS RxDate,
            CASE WHEN NOT studied THEN '5' || lpad(draw(13, i, 5000)::TEXT, 10, '0')
                WHEN (draw(14, p, 2) = 0) <> (draw(15, i, 50) = 0)
                    THEN '{EXPOSED}' ELSE '{COMPARATOR}' END AS Rx,
            'ND' AS Rx_CodeType, 30 AS RxSup, 30 AS RxAmt
        FROM (SELECT *, draw(16, p, 10) = 0 AND k <= draw(17, p, 12) AS studied FROM claims)""",
    "diagnosis": f"""
        SELECT p AS PatID, i AS EncounterID, on_day(draw(18, i, 1096)) AS ADate, {_SETTING},
            CASE draw(19, i, 500) WHEN 0 THEN 'T78.3XXA' ELSE
                chr(65 + draw(20, i, 250) // 50) || (10 + draw(20, i, 250) % 50)
                    || '.' || draw(21, i, 20) END AS DX,
            '10' AS Dx_Codetype
        FROM claims""",
    "procedure": f"""
        SELECT p AS PatID, i AS EncounterID, on_day(draw(22, i, 1096)) AS ADate, {_SETTING},
            (90000 + draw(23, i, 1000))::TEXT AS PX, 'C4' AS PX_CodeType
        FROM claims""",
}


def write_claims(folder, members):
    """The number of rows written."""
    rows = 0
    each = members // len(SITES)
    with duckdb.connect() as database:
        database.execute(_MACROS)
        for number, site in enumerate(SITES):
            (folder / site).mkdir(parents=True)
            first = 1 + number * each
            stop = first + each
            people = f"members AS (FROM range({first}, {stop}) people(p))"
            for name, query in _TABLES.items():
                count = CLAIMS_EACH.get(name, 1)
                claims = f"""claims AS (SELECT i, i // {count} AS p, i % {count} AS k FROM
                    range({first * count}, {stop * count}) numbers(i))"""
                options = "FORMAT parquet, ROW_GROUP_SIZE 1000000"
                copy = f"COPY (WITH {people}, {claims} {query}) TO ? ({options})"
                file = folder / site / f"{name}.parquet"
                rows += database.execute(copy, [str(file)]).fetchone()[0]
    return rows


def code_groups(count):
    """Each covariate's domain, code type and codes.

    Half are diagnoses, a third drugs, and the rest procedures.
    """
    groups = {}
    for number in range(count):
        if number % 6 in (0, 2, 4):
            groups[f"c{number}"] = "dx", "10", [f"{chr(65 + number // 50)}{10 + number % 50}*"]
        elif number % 6 in (1, 3):
            groups[f"c{number}"] = (
                "rx",
                "ND",
                [f"5{20 * number + package:010}" for package in range(20)],
            )
        else:
            groups[f"c{number}"] = "px", "C4", [str(90000 + 4 * number + code) for code in range(4)]
    return groups


def claims_study(folder, covariates=10):
    return study_from_dict(claims_spec(folder, covariates))


def claims_spec(folder, covariates=10):
    groups = code_groups(covariates)
    codes = {name: {domain: {kind: own}} for name, (domain, kind, own) in groups.items()}
    codes |= {"drug": {"rx": {"ND": [EXPOSED]}}, "other": {"rx": {"ND": [COMPARATOR]}}}
    return {
        "name": "benchmark",
        "start": START,
        "data": {"model": "scdm", "sites": {site: str(folder / site) for site in SITES}},
        "codes": codes | {"outcome": {"dx": {"10": [f"{OUTCOME}*"]}}},
        "cohort": {
            "exposed": "drug",
            "comparator": "other",
            "outcome": "outcome",
            "enrollment": {"days_before": 183, "max_gap_days": 45},
            "washout_days": 183,
            "age": {"min": 18, "max": 99},
            "exclude": [{"codes": "outcome", "window": [-183, 0]}],
        },
        "follow_up": {"on_treatment": {"gap_days": 14, "extension_days": 14}},
        "covariates": {"age": {"cuts": [45, 55, 65]}, "sex": {}}
        | {name: {"codes": name, "window": [-183, -1]} for name in groups},
        "looks": {"dates": [CUTOFF], "max_sample_size": 10**9},
        "analyses": {"a": {"method": "cox", "boundary": {"kind": "exact"}}},
    }
