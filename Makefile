PYTHON ?= python3
VENV ?= .venv
FLOORS ?= .venv-floors
BIN = $(VENV)/bin
# Each worker has a core of its own, where more BLAS threads would only wait for one another. With
# these limits glibc reuses the memory of large arrays, instead of asking the kernel for it afresh.
TEST_ENV = OPENBLAS_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456
# For the same reason XLA compiles each program in one piece. It optimises them as it always does.
TEST_ENV += XLA_FLAGS=--xla_cpu_parallel_codegen_split_count=1
CORE = tests/test_layout.py tests/test_released_interface.py tests/games/test_games.py \
	tests/games/test_where.py tests/rules/test_rules.py tests/nature/test_screen.py \
	tests/nature/test_max_regret.py tests/solvers/test_fictitious_play.py \
	tests/solvers/test_mirror_descent.py tests/solvers/test_column_generation.py \
	tests/solvers/test_index_search.py tests/runs/test_solution.py tests/data \
	tests/trials/test_guarantees.py

.PHONY: demo test pytest quick floors lint benchmark

# The 1948 streptomycin trial (Medical Research Council), by compiled fictitious play.
demo: $(VENV)/.installed
	$(BIN)/mmrjax decide --arms "bed rest,streptomycin" --sizes 52,55 --successes 17,38 \
		--solver fictitious-play

# pyright uses one core, so the tests start beside it.
test: $(VENV)/.installed-dev
	$(MAKE) --jobs 2 lint pytest

pytest: $(VENV)/.installed-dev
	$(TEST_ENV) $(BIN)/pytest -n auto --maxprocesses 4 -q

# Lint and the core of the tests, in about two minutes.
quick: lint
	$(TEST_ENV) $(BIN)/pytest -n auto --maxprocesses 4 -q $(CORE)

# The tests on the oldest version of each dependency that pyproject.toml allows.
floors:
	$(PYTHON) -m venv $(FLOORS)
	grep -oE '[a-z-]+>=[0-9.]+' pyproject.toml | grep -v hatchling | sed 's/>=/==/' > $(FLOORS)/pins
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/pins --editable ".[test]"
	$(TEST_ENV) $(FLOORS)/bin/pytest -n auto --maxprocesses 4 -q

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m experiments.benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"mmrjax needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	@# Every notebook and job in the tests imports these afresh. pip would compile them on one core.
	@$(BIN)/python -m compileall -qq -j0 $(VENV)/lib || true
	@touch $@ $(VENV)/.installed
