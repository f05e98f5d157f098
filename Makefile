PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: test lint demo docs

test: $(VENV)/.developer
	$(BIN)/pytest -n 2 -q

lint: $(VENV)/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

demo: $(VENV)/.user
	$(BIN)/sshybrid demo -o demo

docs: $(VENV)/.developer
	$(BIN)/sphinx-build -W -q docs docs/_build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.user: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.developer: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[test,docs]"
	touch $@
