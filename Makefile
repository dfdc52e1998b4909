# Each target sets up what it needs in $(VENV). For another Python: make test PYTHON=python3.13 VENV=.venv313
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: run app quick test lint lowest benchmark

run: $(VENV)/installed
	$(BIN)/mfg-growth run paper --out results/paper

app: $(VENV)/installed-app
	$(BIN)/mfg-growth app

test: $(VENV)/installed-test
	@bash .ci/chromium $(BIN)/python || echo "Chromium could not be installed, and the browser test needs it."
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist loadfile -ra $(ARGS)

quick: $(VENV)/installed-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist loadfile -q -m "not slow" $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lowest: $(VENV)/installed-dev
	bash .ci/lowest 3.11 $(abspath $(BIN))/uv

benchmark: $(VENV)/installed-benchmark
	$(BIN)/python -m analysis.benchmark $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/installed
