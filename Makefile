PYTHON ?= python3
UV ?= uv
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test test-faults test-cluster test-airflow test-planning bench lint docs lock setup airflow-env

demo: setup
	$(BIN)/sentinel-spark demo --dir sentinel-demo

test: setup
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -m "not slow" --numprocesses 2 --dist loadfile --no-loadscope-reorder --durations 15

test-faults test-cluster test-airflow test-planning: test-%: setup
	$(BIN)/pytest tests/system/test_$*.py

test-airflow: airflow-env

bench: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(INSTALLED)
	$(BIN)/python docs/write_tables.py

lock:
	$(UV) pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate -o requirements.lock
	$(UV) pip compile requirements-airflow.in --python-version 3.11 --no-header --no-annotate -o requirements-airflow.lock

setup: $(INSTALLED)
	@$(BIN)/python -c 'from sentinel_spark.engine.jars import delta_jars; delta_jars()'

airflow-env: .venv-airflow/.installed

.venv-airflow/.installed: requirements-airflow.lock
	$(PYTHON) -m venv .venv-airflow
	.venv-airflow/bin/python -m pip install --quiet --no-compile --no-deps --requirement $<
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed. Name one with: make PYTHON=python3.11" >&2; exit 2; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

$(INSTALLED): requirements.lock pyproject.toml | $(BIN)/python
	@$(BIN)/python -m pip --version > /dev/null 2>&1 || $(BIN)/python -m ensurepip
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	@touch $@
