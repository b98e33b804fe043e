"""A study begun on version 0.2.0 goes on under corrected codes, but an edit is still refused."""

import json
import shutil
from pathlib import Path

import pytest

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.study_file import load_study
from sentinel_spark.study.protocol import amendments

BEGUN = Path(__file__).parents[1] / "fixtures" / "begun_on_0_2_0"
STORED = json.loads((BEGUN / "protocol.json").read_text())


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def protocol(folder):
    return json.loads(json.dumps(load_study(folder / "study.yaml").protocol()))


@pytest.fixture
def folder(tmp_path):
    """The study, with the choice of a group that it is now asked for."""
    shutil.copytree(BEGUN, tmp_path, dirs_exist_ok=True)
    edit(tmp_path / "study.yaml", "groups.csv", "groups.csv, group: diabetes")
    return tmp_path


def test_each_correction_is_an_amendment(folder):
    ndcs = "its NDCs of 9 digits, or of the types 09 and 11, now match every package"
    narrowed = "its list's groups, care settings and flags now apply, to"
    assert amendments(STORED, protocol(folder), 1) == [
        f"corrected code set a: {ndcs}",
        f"corrected code set b: {ndcs}",
        f"corrected code set ill: {narrowed} 1 of its 2 codes",
        f"corrected code set out: {narrowed} 1 of its 1 codes",
        "corrected covariate cci: the Charlson index now has exactly Quan's codes, without C4A, "
        "C7A and C7B",
        "corrected covariate own, condition mild: its list is read in full, "
        "and matches the same claims",
        f"corrected covariate own, condition severe: {narrowed} 1 of its 1 codes",
    ]
    assert amendments(protocol(folder), protocol(folder), 2) == []


def test_what_was_read_rightly_is_stored_as_before(folder):
    edit(folder / "study.yaml", "group: diabetes", "group: all")
    for name in ("plain", "ill"):
        assert protocol(folder)["codes"][name] == STORED["codes"][name]


@pytest.mark.parametrize(
    ("file", "old", "new", "key"),
    [
        ("study.yaml", "score: charlson", "score: gagne", "covariates.cci.score"),
        ("study.yaml", "cuts: [1, 3]", "cuts: [2]", "covariates.cci.cuts"),
        ("study.yaml", "22222222201, ", "", "codes.b"),
        ("study.yaml", "settings: [IP]", "settings: [IP, ED]", "codes.plain.settings"),
        ("study.yaml", "file: drugs.csv", "file: drugs.csv, where: {CodeType: ND}", "codes.a"),
        ("outcome.csv", "T783XXA", "T783*", "codes.out"),
        ("groups.csv", "E11*", "E10*", "codes.ill"),
        ("score.csv", "severe,3", "severe,4", "covariates.own.score"),
    ],
)
def test_an_edit_is_no_correction(folder, file, old, new, key):
    edit(folder / file, old, new)
    with pytest.raises(InputError, match=f"\n  {key}"):
        amendments(STORED, protocol(folder), 1)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("outcome.csv", "IP* ED*", "IP*"), ("study.yaml", "group: diabetes", "group: hypertension")],
)
def test_a_list_is_corrected_once(folder, file, old, new):
    corrected = protocol(folder)
    edit(folder / file, old, new)
    with pytest.raises(InputError, match="differs from the protocol"):
        amendments(corrected, protocol(folder), 2)
