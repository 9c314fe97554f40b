PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4
# Let OpenBLAS choose its own kernel, so that the peers run at their best.
NATIVE_BLAS := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=1
SOLVER_TESTS := $(addprefix tests/test_,solver.py weighted.py user_kernel.py arrays.py vector.py)

.PHONY: demo test test-targets test-installs lint bench bench-check compare figures

demo: $(VENV)/has-plots
	$(BIN)/python examples/dg_advection.py

test: $(VENV)/has-dev
	$(PYTEST)

# Code for AVX2 and for 128-bit vectors (on an x86-64 host), and no compiled code at all.
test-targets: $(VENV)/has-dev
	NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma $(PYTEST) $(SOLVER_TESTS)
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= $(PYTEST) $(SOLVER_TESTS)
	NUMBA_DISABLE_JIT=1 $(PYTEST) -m "not compiled"

test-installs: $(VENV)/has-dev
	bash .ci/installs $(BIN)/python

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-bench $(HOME)/.asv-machine.json
	$(NATIVE_BLAS) $(BIN)/asv run --show-stderr 'HEAD^!'
	$(BIN)/asv publish

bench-check: $(VENV)/has-dev $(HOME)/.asv-machine.json
	$(BIN)/asv check --python=same
	$(NATIVE_BLAS) $(BIN)/asv run --python=same --quick --dry-run --show-stderr
	$(NATIVE_BLAS) $(BIN)/python -m asv_benchmarks.compare all --every 20

compare: $(VENV)/has-bench
	$(NATIVE_BLAS) $(BIN)/python -m asv_benchmarks.compare $(ARGS)

figures: $(VENV)/has-plots
	$(BIN)/python examples/paper_figures.py

$(HOME)/.asv-machine.json: | $(VENV)/has-bench
	$(BIN)/asv machine --yes

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
