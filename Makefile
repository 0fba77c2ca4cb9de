PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test bench check-wheel

run: .venv/.app
	$(BIN)/richads app $(ARGS)

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

check-wheel: .venv/.dev
	$(BIN)/pytest -m wheel

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.app: EXTRAS :=
.venv/.dev: EXTRAS := [dask,dev]
.venv/.bench: EXTRAS := [bench,dev]
.venv/.app .venv/.dev .venv/.bench: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --requirement requirements.txt --editable '.$(EXTRAS)'
	touch $@
