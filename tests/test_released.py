"""Programs written against a release keep working."""

from importlib import import_module
from pathlib import Path

import pytest

RELEASED = (Path(__file__).parent / "fixtures" / "released_modules.txt").read_text().split()


def test_every_released_module_imports():
    # The DAG needs Airflow, and has its own test.
    modules = [
        import_module(f"sentinel_spark.{name}") for name in RELEASED if name != "airflow.dag"
    ]
    assert all(module.__doc__ for module in modules)


@pytest.mark.parametrize(
    ("module", "name", "home"),
    [
        ("study.load", "load_study", "inputs.study_file"),
        ("pipeline.in_memory", "analyze", "look.in_memory"),
        ("session", "start_spark", "engine.apache"),
        ("delta_jars", "delta_jars", "engine.jars"),
        ("claims.cohort_file", "read_cohort", "inputs.cohort_file"),
        ("simulate.claims", "generate_claims", "synthetic.claims"),
    ],
)
def test_an_old_path_gives_the_same_object_as_the_new(module, name, home):
    old = getattr(import_module(f"sentinel_spark.{module}"), name)
    assert old is getattr(import_module(f"sentinel_spark.{home}"), name)
