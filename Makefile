# Each target installs what it needs into a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Compiling only what is imported shortens the install.
INSTALL := $(BIN)/python -m pip install -q --disable-pip-version-check --no-compile
# Without that cache, every process would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test notebooks test-oldest lint docs examples bench calibration

demo: $(VENV)/has-package
	$(BIN)/python docs/demo.py

# The tests run in parallel, so each keeps to one BLAS thread. TESTS takes pytest's arguments.
test: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto $(TESTS)

notebooks:
	$(MAKE) test TESTS="-m notebook tests/test_docs.py"

test-oldest:
	$(MAKE) test VENV=.venv-oldest PINS="-c tests/oldest.txt"

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --config-file tests/user_types/mypy.ini
	$(BIN)/lint-imports --no-cache --no-logo

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build -q -E -W --keep-going docs build/site
	@echo "Open build/site/index.html"

examples: $(VENV)/has-test
	$(BIN)/python docs/examples.py

bench: $(VENV)/has-package
	$(BIN)/python benchmarks/run.py $(PARTS)

# STUDIES takes families and options, such as "means --reps 2000".
calibration: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m calibration $(STUDIES)
	$(if $(STUDIES),,OMP_NUM_THREADS=1 $(BIN)/python -m calibration.convergence)
	$(if $(STUDIES),,$(MAKE) test TESTS="-m study")

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-package: pyproject.toml setup.cfg | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/has-%: pyproject.toml setup.cfg | $(BIN)/python
	$(INSTALL) $(PINS) -e ".[$*]"
	@touch $@
