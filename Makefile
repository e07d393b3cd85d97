PYTHON ?= python3
BIN := .venv/bin
# Tests run one process per core, so each keeps to one thread.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 RAYON_NUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/python -m pytest -n auto --maxprocesses 8 -q

.PHONY: demo test coverage lint docs paper-quick

demo: .venv/base.done
	$(BIN)/python examples/quickstart.py

test: .venv/dev.done
	$(PYTEST)

coverage: .venv/dev.done
	$(PYTEST) --cov --cov-report=term --cov-report=html

docs: .venv/docs.done
	$(ONE_THREAD) $(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/html

lint: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper-quick: .venv/dev.done
	$(BIN)/python -m benchmarks.paper --quick

.venv/base.done: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev.done: .venv/base.done
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@

.venv/docs.done: .venv/base.done
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
