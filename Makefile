PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test

demo: .venv/.runtime
	$(BIN)/mabwiser-bart demo

test: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --durations 10

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

# OBP imports torch. Left to itself, pip would take the newest build, with gigabytes of CUDA.
.venv/.development: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet -e '.[dev,ope,parquet,vowpalwabbit,xgboost]'
	touch $@
