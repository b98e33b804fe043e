"""Whatever is in a study file or a code list, the readers give a study or an input error."""

import copy
import json
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.study_file import load_study, study_from_dict
from tests.study.examples import CLAIMS_YAML, CODES, COHORT, claims_values

seeded = settings(
    max_examples=300,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
RICH = claims_values(
    data={
        "model": "scdm",
        "sites": {"north": {"path": "n", "columns": {"enrollment": {"MedCov": {"value": "Y"}}}}},
        "lag_days": {"north": 3},
        "first_look": {"north": 1},
    },
    cohort=COHORT | {"age": {"min": 1}, "exclude": [{"codes": "outcome", "window": [-9, 0]}]},
    covariates={"age": {"cuts": [4]}, "x": {"codes": "outcome"}, "v": {"encounters": ["IP"]}},
    analyses={
        "main": {
            "method": "gee",
            "subgroup": {"x": [1]},
            "boundary": {"kind": "exact", "shape": {"power": 1}},
        }
    },
)
WORDS = st.sampled_from(
    ["file", "all", "method", "score", "charlson", "omop", "cohort", "path", "table", "\0", "~x"]
)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.dates()
    | st.text(max_size=8)
    | WORDS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(WORDS | st.integers() | st.none(), inner, max_size=3)
    ),
    max_leaves=5,
)
JUNK = st.binary(max_size=6) | st.sampled_from(
    [bytes([c]) for c in b"{}[]:,&*!\"'#-\n\r\t;|?<0."] + [b"PK\x03\x04"]
)
EDITS = st.lists(st.tuples(st.integers(0, 500), st.integers(0, 8), JUNK), min_size=1, max_size=4)


def places(value, path=()):
    if not isinstance(value, dict | list):
        return []
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return [place for key, item in items for place in [(*path, key), *places(item, (*path, key))]]


def edited(text, edits):
    data = text.encode()
    for at, length, junk in edits:
        at %= len(data) + 1
        data = data[:at] + junk + data[at + length :]
    return data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def test_the_study_that_is_fuzzed_is_valid():
    assert study_from_dict(RICH).data.lag("north") == 3


@seeded
@given(st.sampled_from(places(RICH)), VALUES)
def test_any_value_at_any_key(folder, place, value):
    holder = values = copy.deepcopy(RICH)
    for key in place[:-1]:
        holder = holder[key]
    holder[place[-1]] = value
    with suppress(InputError):
        json.dumps(study_from_dict(values, folder).protocol())


@seeded
@given(EDITS)
def test_any_edit_of_a_study_file(folder, edits):
    (folder / "study.yaml").write_bytes(edited(CLAIMS_YAML, edits))
    with suppress(InputError):
        json.dumps(load_study(folder / "study.yaml").protocol())


@seeded
@given(EDITS)
def test_any_edit_of_a_code_file(folder, edits):
    text = (
        "domain,code_type,code,condition,weight\nrx,ND,0093-0513-01,a,1\ndx,09,401-405,b,2\n"
        "dx,10,C00-D48,b,2\n"
    )
    (folder / "list.csv").write_bytes(edited(text, edits))
    file = {"file": "list.csv"}
    values = claims_values(codes=CODES | {"outcome": file}, covariates={"s": {"score": file}})
    with suppress(InputError):
        study_from_dict(values, folder)


PUBLISHED = [
    '{"items": [{"concept": {"CONCEPT_ID": 1, "DOMAIN_ID": "Drug"}, "isExcluded": false, '
    '"includeDescendants": true}]}',
    '{"resourceType": "ValueSet", "expansion": {"total": 1, "contains": [{"system": "CPT", '
    '"code": "90707"}]}}',
    "<RetrieveValueSetResponse><ValueSet><ConceptList>"
    '<Concept code="I10" codeSystemName="ICD10CM"/></ConceptList>'
    "</ValueSet></RetrieveValueSetResponse>",
    "Group,CodeCat,CodeType,Code,CareSettingPrincipal\na,DX,09,410*1,IP* ED*\na,PX,ND,000333333,\n",
    "03 |One|A||Active|False|2010/05/28\n",
]


@seeded
@given(st.sampled_from(PUBLISHED), EDITS)
def test_any_edit_of_a_published_list(folder, text, edits):
    (folder / "list").write_bytes(edited(text, edits))
    values = claims_values(codes=CODES | {"listed": {"file": "list"}})
    with suppress(InputError):
        json.dumps(study_from_dict(values, folder).protocol())
