PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench bench-quick

demo: $(VENV)/.has-plot
	$(BIN)/python examples/tune_boosting.py

test: $(VENV)/.has-dev
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict

# Rewrites the benchmark pages from the stored results; it measures nothing.
bench: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks --page

bench-quick: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks all --quick $(if $(DATA),--data $(DATA))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
