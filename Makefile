PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: run demo test compiled lint lowest benchmarks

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

# The lowest version of each dependency that pyproject.toml allows and that has a wheel for this Python.
# Its kernels are cached apart, since they are compiled by another Numba.
lowest: $(LOWEST)/installed
	PYTHONPATH=$(CURDIR)/sim:$(CURDIR)/service PERMWAY_CACHE=$(CURDIR)/$(LOWEST)/cache \
		$(LOWEST)/bin/python -m pytest -p no:cacheprovider tests/lowest_versions.py

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks.sleepers
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.peer
	$(BIN)/python -m benchmarks.search
	$(BIN)/python -m benchmarks.rails
	$(BIN)/python -m benchmarks.substructure
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.burst
	$(BIN)/python -m benchmarks.waiting
	$(BIN)/python -m benchmarks.safety faults
	$(BIN)/python -m benchmarks.safety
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

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv pytest hypothesis
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--only-binary :all: --requirement pyproject.toml --extra cluster --extra mqtt --extra postgres
	touch $@
