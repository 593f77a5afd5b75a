PYTHON ?= python3
BIN := .venv/bin
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: run demo test compiled lint benchmarks

run: .venv/installed
	$(BIN)/permway compare regional

demo: .venv/installed
	$(BIN)/permway serve --demo

test: compiled
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

# Once here, and not in each of the tests' processes.
compiled: .venv/installed-dev
	$(BIN)/python -m tests.support.warm

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks.sleepers
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.peer
	$(BIN)/python -m benchmarks.search
	$(BIN)/python -m benchmarks.rails
	$(BIN)/python -m benchmarks.substructure
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.dashboard
	$(BIN)/python -m benchmarks.independence
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.calibration

# The pip that comes with Python 3.11 takes twice as long to install the rest.
$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch .venv/installed $@
