import string
from itertools import product

import openpyxl
import pytest

from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.study import limits
from sentinel_spark.study.codes import CodeSet
from sentinel_spark.study.patterns import keys, normal_code
from tests.study.examples import CODES, claims_values, refusal

CLEAN = "domain,code_type,code,name\nrx,ND,00093051301,Énalapril\ndx,09,995.10,x\ndx,10,T78.3*,y\n"
FROM_FILE = claims_values(codes=CODES | {"outcome": {"file": "list"}})


@pytest.mark.parametrize(
    ("code_type", "typed", "normal"),
    [
        ("09", " 995.10 ", "99510"),
        ("09", "250.x", "250*"),
        ("09", "250.1x", "2501*"),
        ("09", "401.x \u2013 405.x", "401-405"),
        ("09", "410.x1", "410*1"),
        ("10", "T36.*X5*", "T36*X5*"),
        ("ND", "0093-0513", "000930513*"),
        ("ND", "68180-513", "681800513*"),
        ("10", "t78.3xxa", "T783XXA"),
        ("10", "T36.0X", "T360X"),
        ("ND", "0093-0513-01", "00093051301"),
        ("ND", "68180-513-01", "68180051301"),
        ("ND", "68180-0513-1", "68180051301"),
        ("ND", '="00093051301"', "00093051301"),
        ("omop", "0192671", "192671"),
    ],
)
def test_normal_forms(code_type, typed, normal):
    assert normal_code(typed, "rx" if code_type == "ND" else "dx", code_type) == normal


@pytest.mark.parametrize(
    "typed",
    [
        "x10.1",
        "*41",
        "4*1-405",
        "4****1",
        "*",
        "405-401",
        "40-405",
        "1-2-3",
        "'; DROP TABLE x; --",
        "25%",
        "0000000-9999999",
    ],
)
def test_what_is_no_code(typed):
    with pytest.raises(ValueError, match=r"not a code|not a range|spans more"):
        normal_code(typed, "dx", "09")


@pytest.mark.parametrize(
    ("low", "high"), [("C00", "D48"), ("I60", "I69"), ("A0Z", "B00"), ("V10", "V10")]
)
def test_a_range_holds_exactly_the_prefixes_between_its_ends(low, high):
    prefixes = tuple(key.rstrip("*") for key in keys(f"{low}-{high}"))
    for code in map("".join, product(string.digits + string.ascii_uppercase, repeat=3)):
        assert code.startswith(prefixes) == (low <= code <= high)


def save_workbook(path, rows, formats=()):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Codes")
    for row in rows:
        sheet.append(row)
    for field, number_format in formats:
        sheet[field].number_format = number_format
    book.save(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace(",", ";").encode("cp1252"),
        CLEAN.replace(",", " | ").replace("\n", "\r").upper().encode(),
        ("Code list, version 2\n\n" + CLEAN.replace("\n", "\n,,,\n\n")).encode(),
        CLEAN.replace("domain,code_type", "CodeCat,CodeType").replace(",09,", ",9,").encode(),
        [["Title"], [], *(line.split(",") for line in CLEAN.splitlines())],
    ],
    ids=[
        "bom",
        "utf16",
        "utf16 unmarked",
        "cp1252",
        "pipes",
        "title and blanks",
        "other headers",
        "xlsx",
    ],
)
def test_code_lists_as_people_save_them(tmp_path, content):
    if isinstance(content, bytes):
        (tmp_path / "list").write_bytes(content)
    else:
        save_workbook(tmp_path / "list", content)
    codes = study_from_dict(FROM_FILE, tmp_path).codes["outcome"]
    assert (codes.rx, codes.dx) == ({"ND": ["00093051301"]}, {"09": ["99510"], "10": ["T783*"]})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "00093051301",
            "93051301",
            "line 2: the NDC `93051301` has 8 digits, not 11; a spreadsheet may have",
        ),
        (
            "00093051301",
            "6.82E+10",
            "line 2: `6.82E+10` is a code that a spreadsheet turned into a number",
        ),
        ("995.10", "3.1", "line 3: `3.1` is too short"),
        ("995.10", "995,10", "line 3 has more fields"),
        ("995.10", "", "line 3: `code` is empty"),
        (",x", ',"x', "not closed"),
        ("dx,10", "lab,10", "the domain `lab`"),
        ("code_type", "system", "no column code_type"),
    ],
)
def test_damaged_code_lists(tmp_path, old, new, message):
    (tmp_path / "list").write_text(CLEAN.replace(old, new), encoding="utf-8")
    assert message in refusal(FROM_FILE, tmp_path)


def test_numbers_in_a_workbook(tmp_path):
    save_workbook(tmp_path / "list", [["NDC"], [93051301], [68180051301]], [("A2", "00000000000")])
    codes = study_from_dict(FROM_FILE, tmp_path).codes["outcome"]
    assert codes.rx == {"ND": ["00093051301", "68180051301"]}
    save_workbook(tmp_path / "list", [["domain", "code_type", "code"], ["dx", 9, 995.1]])
    assert "`995.1` is stored as a number" in refusal(FROM_FILE, tmp_path)


def test_too_many_codes(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CODES_IN_LIST", 2)
    (tmp_path / "list").write_text(CLEAN, encoding="utf-8")
    assert "more than the limit of 2 codes" in refusal(FROM_FILE, tmp_path)


SCORE = """\
condition;weight;domain;code_type;code;replaces
Mild;0,5;dx;10;K70*;
Severe;3;dx;10;K72*;mild
Severe;3;rx;ND;12345678901;
"""


def test_a_score_from_a_file(tmp_path):
    values = claims_values(covariates={"liver": {"score": {"file": "score.csv"}}})
    (tmp_path / "score.csv").write_text(SCORE)
    protocol = study_from_dict(values, tmp_path).protocol()
    assert protocol["covariates"]["liver"]["score"]["conditions"] == {
        "mild": {"dx": {"10": ["K70*"]}, "weight": 0.5},
        "severe": {
            "dx": {"10": ["K72*"]},
            "rx": {"ND": ["12345678901"]},
            "weight": 3.0,
            "replaces": ["mild"],
        },
    }
    (tmp_path / "score.csv").write_text(SCORE.replace("3;rx", "2;rx"))
    assert "`severe` has more than one weight" in refusal(values, tmp_path)


def test_the_highest_charlson_score():
    study = study_from_dict(claims_values(covariates={"cci": {"score": "charlson"}}))
    score = study.covariates["cci"].score
    replaced = {name for condition in score.conditions.values() for name in condition.replaces}
    # Charlson's 19 conditions reach 33; Quan's 17 fold leukaemia and lymphoma (2 each) into
    # malignancy.
    highest = sum(own.weight for name, own in score.conditions.items() if name not in replaced)
    assert highest == 33 - 2 * 2


def test_a_code_file_is_read_only_through_a_loader():
    with pytest.raises(ValueError, match="read only by `load_study`"):
        CodeSet.model_validate({"file": "list"})
