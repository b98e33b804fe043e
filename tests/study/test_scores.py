"""The built-in scores.

fixtures/scores/quan.csv has Quan's codes, with Charlson's and van Walraven's weights, from
comorbidipy 0.5.0, a port of the R package comorbidity (its maps charlson_icd9_quan to
elixhauser_icd10_quan).
"""

import csv
from pathlib import Path

import pytest

from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.study.patterns import covering, key_set
from tests.study.examples import claims_values, refusal

QUAN = Path(__file__).parents[1] / "fixtures" / "scores" / "quan.csv"


def conditions(score):
    study = study_from_dict(claims_values(covariates={"s": {"score": score}}))
    return study.covariates["s"].score.conditions


def points(score, code_type, *codes):
    def has(condition):
        keys = key_set(condition.dx[code_type])
        return any(code in keys or covering(code, keys) for code in codes)

    present = {name: own for name, own in conditions(score).items() if has(own)}
    replaced = {name for own in present.values() for name in own.replaces}
    return sum(own.weight for name, own in present.items() if name not in replaced)


@pytest.mark.parametrize(
    ("score", "listed_as"), [("charlson", "charlson"), ("van_walraven", "elixhauser")]
)
def test_every_code_and_weight_is_quans(score, listed_as):
    with QUAN.open() as file:
        rows = [row for row in csv.DictReader(file) if row["score"] == listed_as]
    expected = {
        (row["condition"], row["code_type"]): (
            float(row["weight"]),
            {f"{code}*" for code in row["prefixes"].split()},
        )
        for row in rows
    }
    ours = {
        (name, kind): (own.weight, key_set(own.dx[kind]))
        for name, own in conditions(score).items()
        for kind in own.dx
    }
    assert ours == expected


@pytest.mark.parametrize(
    ("code_type", "codes", "charlson", "elixhauser", "van_walraven", "gagne"),
    [
        ("10", "C7A010 C7B00 C4A0", 0, 0, 0, 0),
        ("10", "C50911", 2, 1, 4, 1),
        # Only the combined score counts a tumour as well as its metastases.
        ("10", "C50911 C787", 6, 1, 12, 6),
        ("10", "I10 I119", 0, 1, 0, -1),
        ("10", "E119 E1122", 2, 1, 0, 1),
        ("10", "B20 I10", 6, 2, 0, -2),
        ("09", "4280 2900 5853 263", 4, 3, 18, 8),
        ("09", "2800", 0, 1, -2, 0),
        # The combined score's program matches D89 exactly.
        ("10", "D899", 0, 0, 0, 0),
    ],
)
def test_a_persons_scores(code_type, codes, charlson, elixhauser, van_walraven, gagne):
    expected = {
        "charlson": charlson,
        "elixhauser": elixhauser,
        "van_walraven": van_walraven,
        "gagne": gagne,
    }
    assert {score: points(score, code_type, *codes.split()) for score in expected} == expected


def test_the_combined_scores_weights():
    weights = sorted(own.weight for own in conditions("Gagne").values())
    assert weights == [-1] * 2 + [1] * 13 + [2] * 4 + [5]


def test_one_condition_is_0_or_1():
    assert points("van_walraven.obesity", "10", "E6601", "I509") == 1
    assert points("charlson.metastatic_tumour", "10", "C50911") == 0


@pytest.mark.parametrize(
    ("score", "message"),
    [
        ("elixhauzer", "did you mean `elixhauser`?"),
        ("elixhauser.obese", "did you mean `obesity`?"),
        ({"file": "score.csv", "colum": "x"}, "colum: unknown key; did you mean `column`?"),
    ],
)
def test_a_misspelt_score(score, message):
    assert message in refusal(claims_values(covariates={"s": {"score": score}}))
