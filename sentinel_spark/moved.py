"""Keeps the import paths of earlier releases working, by leading each to its module's new home."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "sentinel_spark."
MOVED = {
    "airflow.plan": "airflow.schedule",
    "claims": "inputs",
    "claims.canonical": "inputs.canonical",
    "claims.cells": "inputs.columns",
    "claims.cohort_file": "inputs.cohort_file",
    "claims.csv_tables": "inputs.csv_tables",
    "claims.frames": "inputs.cohort_formats",
    "claims.listing": "inputs.listing",
    "claims.parquet_tables": "inputs.parquet_tables",
    "claims.picking": "inputs.picking",
    "claims.sas_tables": "inputs.sas_tables",
    "claims.sources": "inputs.sources",
    "claims.spellings": "inputs.spellings",
    "claims.tables": "inputs.tables",
    "claims.values": "inputs.values",
    "cli_planning": "cli.planning",
    "cli_session": "cli.session",
    "cohort.follow_up": "cohort.treatment",
    "cohort.history": "cohort.persons",
    "delta_jars": "engine.jars",
    "demo": "cli.demo",
    "java": "engine.java",
    "methods.bootstrap": "sequential.bootstrap",
    "methods.estimate": "stats.estimate",
    "methods.expected": "adjustment.expected",
    "methods.hazard": "stats.hazard",
    "methods.marginal": "methods.base.marginal",
    "methods.scores": "adjustment.entrant_scores",
    "methods.strata": "adjustment.stored_strata",
    "methods.within_sets": "methods.base.within_strata",
    "pipeline.center_work": "look.center",
    "pipeline.columns": "look.columns",
    "pipeline.describe": "look.describe",
    "pipeline.diagnostics": "look.diagnostics",
    "pipeline.evaluate_summaries": "pipeline.summarize",
    "pipeline.evaluate_work": "planning.replicates",
    "pipeline.in_memory": "look.in_memory",
    "pipeline.look_tables": "look.tables",
    "pipeline.schedule": "look.schedule",
    "pipeline.sharing": "look.sharing",
    "pipeline.shipping": "engine.shipping",
    "pipeline.site_work": "look.site",
    "report.checks": "look.checks",
    "report.facts": "report.aggregates",
    "report.plan": "report.protocol",
    "report.record": "report.source",
    "simulate": "planning",
    "simulate.characteristics": "planning.characteristics",
    "simulate.claims": "synthetic.claims",
    "simulate.columns": "planning.columns",
    "simulate.curves": "planning.curves",
    "simulate.draws": "synthetic.draws",
    "simulate.generator": "planning.generator",
    "simulate.people": "synthetic.people",
    "simulate.population": "planning.population",
    "simulate.population_file": "planning.population_file",
    "simulate.reading": "inputs.yaml_file",
    "simulate.sample_size": "planning.sample_size",
    "simulate.scenario_file": "planning.scenario_file",
    "simulate.scenarios": "synthetic.scenarios",
    "simulate.summary_cohort": "planning.summary_cohort",
    "simulate.summary_file": "planning.summary_file",
    "simulate.summary_fit": "planning.summary_fit",
    "simulate.terms": "planning.terms",
    "simulate.thresholding": "planning.thresholding",
    "stats.balance": "adjustment.balance",
    "stats.matching": "adjustment.matching",
    "stats.propensity": "adjustment.propensity",
    "stats.weighting": "adjustment.weighting",
    "store.center_record": "store.center",
    "store.evaluation_record": "store.replicates",
    "store.schemas": "schemas",
    "store.scratch": "engine.scratch",
    "store.site_record": "store.site",
    "study.charlson": "study.comorbidity.charlson",
    "study.code_files": "inputs.code_lists.reading",
    "study.load": "inputs.study_file",
    "study.record": "study.protocol",
    "study.text": "inputs.text",
    "study.yaml_file": "inputs.yaml_file",
    "terminal": "cli.terminal",
}


class _Redirect:
    """A finder and loader, as `importlib` defines them."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in MOVED:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """An import gives whatever is in `sys.modules` once this has run."""
        home = MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = import_module(_PREFIX + home)


def redirect_imports() -> None:
    # First, or Python would load a second copy of a file whose whole folder has moved.
    sys.meta_path.insert(0, _Redirect())
