PYTHON ?= python3
# Where torch comes from, such as PyTorch's index of CPU builds. Empty: pip's own index.
TORCH_INDEX ?=
BIN = .venv/bin
MARKS = not slow

.PHONY: demo test test-all

demo: .venv/.runtime
	$(BIN)/mabwiser-bart demo

# Bytecode is written on first import, since the tests use few of the modules that are installed.
test: export PYTHONDONTWRITEBYTECODE =
test: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --durations 10 -m '$(MARKS)'

test-all:
	$(MAKE) test MARKS=

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

# OBP imports torch. On ordinary Linux this pin brings gigabytes of CUDA, unless TORCH_INDEX is set.
.venv/.development: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile $(if $(TORCH_INDEX),--index-url '$(TORCH_INDEX)') torch==2.13.0
	$(BIN)/pip install --quiet --no-compile -e '.[dev,ope,parquet,vowpalwabbit,xgboost]'
	touch $@
