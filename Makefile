PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
# The workers fill the cores already, and the many processes that they start want bytecode.
PYTEST := env -u PYTHONDONTWRITEBYTECODE OPENBLAS_NUM_THREADS=1 \
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
# Let OpenBLAS choose its own kernel, so that the peers run at their best.
NATIVE_BLAS := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
# The tests that can fail for one vector width alone.
WIDTH_TESTS := tests/compiler/vector tests/compiler/engine/test_layouts.py tests/compiler/entries/test_user_kernel.py \
	tests/api/test_mesh_mass.py tests/api/test_weighted.py tests/compiler/entries/test_compiled.py \
	tests/dg/test_law.py::test_functions_have_numpys_values \
	tests/dg/test_law.py::test_workers_threads_and_memory \
	tests/dg/test_sharing.py::test_eulers_rate
HAS_AVX512 := import llvmlite.binding as b, sys; sys.exit(not b.get_host_cpu_features().get("avx512f"))

.PHONY: demo docs docs-figures test test-long test-targets test-arm test-windows test-interop test-installs lint bench bench-check compare figures

demo: $(VENV)/has-plots
	$(BIN)/python examples/dg_advection.py

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going docs build/html
	@echo "The manual is build/html/index.html"

docs-figures: $(VENV)/has-dev
	$(BIN)/python docs/draw.py

test: $(VENV)/has-dev
	$(PYTEST) -m "not long"

test-long: $(VENV)/has-dev
	$(PYTEST) -m long

# Code for AVX2, unless that is what `make test` runs; code for 128-bit vectors; and no compiled code at all.
test-targets: $(VENV)/has-dev
	if [ "$$(uname -m)" = x86_64 ] && $(BIN)/python -c '$(HAS_AVX512)'; then \
		NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma $(PYTEST) $(WIDTH_TESTS); fi
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= $(PYTEST) $(WIDTH_TESTS)
	NUMBA_DISABLE_JIT=1 $(PYTEST) -m "not compiled"

test-arm: $(VENV)/has-dev
	bash .ci/arm $(BIN)/python

test-windows: $(VENV)/has-dev
	bash .ci/windows $(BIN)/python

test-interop: $(VENV)/has-interop
	$(PYTEST) tests/interop

test-installs: $(VENV)/has-dev
	bash .ci/installs $(BIN)/python

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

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
