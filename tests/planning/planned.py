"""Small scenarios, and the shipped summaries."""

import json
from pathlib import Path

import pandas as pd
import yaml

from sentinel_spark.planning.scenario_file import scenario_from_dict
from tests.pipeline.helpers import command

CONF = Path(__file__).parents[2] / "conf"
ACEI = CONF / "summaries" / "acei_angioedema.yaml"
TESTED = {"method": "iptw", "boundary": {"kind": "lan_demets"}}


def population(**changes):
    return {
        "sites": {"a": 0.3, "b": 0.7},
        "covariates": {"ill": {"share": 0.4}},
        "exposure": {"share": 0.4, "ratios": {"ill": 3, "site=b": 2}},
        "outcome": {"risk": 0.1, "effect": "risk_ratio", "ratios": {"ill": 4}},
    } | changes


def scenario_spec(size=600, days=(100, 200), **changes):
    return {
        "name": "plan",
        "replicates": 3,
        "effects": [1, 2],
        "population": population(),
        "follow_up": {"window": [1, 1]},
        "looks": {"days": list(days), "max_sample_size": size},
        "analyses": {"iptw": TESTED},
    } | changes


def make_scenario(*args, **changes):
    return scenario_from_dict(scenario_spec(*args, **changes))


def evaluating(tmp_path, capsys):
    """Runs `evaluate` on a scenario: its rows or else its exit status, and its standard error."""

    def run(spec, *options):
        (tmp_path / "plan.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
        options = ["--warehouse", tmp_path / "warehouse", "--format", "json", *options]
        status, out, err = command(capsys, "evaluate", tmp_path / "plan.yaml", *options)
        return (pd.DataFrame(json.loads(out)) if status == 0 else status), err

    return run
