"""What `check` says of typed codes."""

from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.study.code_notes import code_decisions, code_notes
from tests.study.examples import CODES, claims_values


def study(**codes):
    return study_from_dict(
        claims_values(codes=CODES | {"x": codes}, covariates={"cci": {"score": "charlson"}})
    )


def test_what_a_range_takes_in():
    ranges = study(dx={"09": ["401-405", "410*1"], "10": ["C77-C80", "I60-I69"]})
    assert code_notes(ranges) == [
        "codes.x: dx 09 401-405 takes in every code that starts 401 to 405",
        "codes.x: dx 09 410*1 takes any one character for each * inside it, "
        "and no further characters",
        "codes.x: dx 10 C77-C80 takes in every code that starts C77 to C79, C7A to C7Z, C80",
        "codes.x: dx 10 I60-I69 takes in every code that starts I60 to I69",
    ]
    assert code_decisions(ranges) == [
        "codes.x: dx 10 C77-C80 also takes in C7A, C7B; if that is not meant, split the range"
    ]
    assert code_decisions(study(dx={"10": ["C77-C79", "C80*", "C7A-C7B"]})) == []


def test_nine_digits_are_a_product():
    products = study(rx={"ND": ["000333333", "681800513", "681800514*"]})
    assert products.codes["x"].rx == {"ND": ["000333333*", "681800513*", "681800514*"]}
    assert products.codes["x"].doubtful_products() == [("rx", "681800513")]
    assert code_notes(products) == [
        "codes.x: 2 NDCs of 9 digits taken as products, with every package: 000333333, 681800513"
    ]
