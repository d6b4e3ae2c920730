PYTHON ?= python3
# Where torch comes from, such as PyTorch's index of CPU builds. Empty: pip's own index.
TORCH_INDEX ?=
# What pytest is given, such as a folder. Empty: every test.
TESTS ?=
VENV = .venv
BIN = $(VENV)/bin
LOWEST = .venv-lowest
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST = $(ONE_THREAD) KERNELS_ARE_COMPILED=1 $(BIN)/pytest -n 2 --dist loadfile --durations 10 $(TESTS)

.PHONY: demo test test-lowest lint kernels pytest

demo: $(VENV)/.runtime
	$(BIN)/mabwiser-bart demo

# Bytecode is written on first import, since the tests use few of the modules that are installed.
test test-lowest: export PYTHONDONTWRITEBYTECODE =

# Kernels come first, so that the tests' two workers do not both compile them.
test: $(VENV)/.development
	$(MAKE) -j 2 lint kernels
	$(PYTEST)

# A cache of its own, since two versions of numba would overwrite each other's.
test-lowest: export NUMBA_CACHE_DIR = $(CURDIR)/$(LOWEST)/kernels
test-lowest: $(LOWEST)/versions.txt
	$(MAKE) pytest VENV=$(LOWEST) PINS='--constraint $<'

pytest: kernels
	$(PYTEST)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kernels: $(VENV)/.development
	$(ONE_THREAD) $(BIN)/mabwiser-bart compile

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

# OBP imports torch. On ordinary Linux this pin brings gigabytes of CUDA, unless TORCH_INDEX is set.
$(VENV)/.development: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile $(if $(TORCH_INDEX),--index-url '$(TORCH_INDEX)') torch==2.13.0
	$(BIN)/pip install --quiet --no-compile $(PINS) -e '.[dev,ope,parquet,postgres,serve,vowpalwabbit,xgboost]'
	touch $@

# Every lower bound of the project's requirements, as a pin. Vowpal Wabbit's has no wheel for Python 3.11.
$(LOWEST)/versions.txt: pyproject.toml
	mkdir -p $(@D)
	sed -n '/^\[project\]/,$$p' $< | grep -oE '[a-z0-9-]+>=[0-9.]+' | grep -v vowpalwabbit | sed 's/>=/==/' > $@
