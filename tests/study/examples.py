"""Small valid studies for tests to vary."""

from pathlib import Path

import pytest

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.study_file import study_from_dict

CLAIMS_YAML = """\
name: example
start: 2012-01-01
data: {model: scdm, sites: {north: claims/north}}
codes:
  a: {rx: {ND: ["00000000101"]}}
  b: {rx: {ND: ["00000000202"]}}
  outcome: {dx: {"09": ["995.1"]}}
cohort: {exposed: a, comparator: b, outcome: outcome}
follow_up: {max_days: 365}
covariates: {age: {cuts: [45, 55]}, sex: {}}
looks: {days: [180, 360], max_sample_size: 1000}
analyses: {main: {method: cox, boundary: {kind: exact, shape: {power: 2}}}}
"""
CODES = {
    "a": {"rx": {"ND": ["00000000101"]}},
    "b": {"rx": {"ND": ["00000000202"]}},
    "outcome": {"dx": {"09": ["995.1"]}},
}
COHORT = {"exposed": "a", "comparator": "b", "outcome": "outcome"}


def cohort_values(**changes) -> dict:
    return {
        "name": "example",
        "start": "2012-01-01",
        "data": {"model": "cohort"},
        "follow_up": {"max_days": 365},
        "looks": {"days": [180, 360], "max_sample_size": 1000},
        "analyses": {"main": {"method": "gee"}},
    } | changes


def claims_values(**changes) -> dict:
    claims = {
        "data": {"model": "scdm", "sites": {"north": "claims/north"}},
        "codes": CODES,
        "cohort": COHORT,
    }
    return cohort_values(**claims | changes)


def refusal(values: dict, folder: Path = Path(".")) -> str:
    with pytest.raises(InputError) as caught:
        study_from_dict(values, folder)
    return str(caught.value)
