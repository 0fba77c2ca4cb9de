# The first that is recent enough is used. `make PYTHON=/path/to/python` names another.
PYTHON ?= python3 python3.13 python3.12 python3.11 python3.14 python
SUITABLE := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: run quick test lint kernels bench check-wheel

run: .venv/.app
	$(BIN)/richads app $(ARGS)

# Container images often set it, and then each process that a test starts compiles the sources anew.
unexport PYTHONDONTWRITEBYTECODE

quick: lint
	$(PYTEST) -m "not slow and not wheel"

# The kernels come first, or every worker, server and cluster would compile them at once.
test: .venv/.dev
	$(MAKE) --no-print-directory --jobs 2 lint kernels
	$(PYTEST)

kernels: .venv/.dev
	$(BIN)/python -c 'from richads import warming; warming.compile_the_rest()'

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

check-wheel: .venv/.dev
	$(BIN)/pytest -m wheel

# A .venv from an older Python, or one left half made, is made again.
.venv/.python:
	@if $(BIN)/python $(SUITABLE) 2>/dev/null; then clear=; else clear=--clear; fi; \
	if [ -z "$$clear" ] && $(BIN)/python -c 'import pip' 2>/dev/null; then exit 0; fi; \
	for python in $(PYTHON); do \
	  $$python $(SUITABLE) 2>/dev/null && $$python -m venv $$clear .venv && exit 0; \
	done; \
	echo "richads needs Python 3.11 or later with its venv module, and none of these is one: $(PYTHON)." >&2; \
	echo "Install one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python" >&2; \
	exit 1
	@touch $@

.venv/.app: EXTRAS :=
.venv/.dev: EXTRAS := [dask,dev]
.venv/.bench: EXTRAS := [bench,dev]
.venv/.app .venv/.dev .venv/.bench: pyproject.toml requirements.txt .venv/.python
	$(BIN)/python -m pip install --quiet --requirement requirements.txt --editable '.$(EXTRAS)'
	touch $@
