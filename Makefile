PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
LOWEST := .venv-lowest
PRINT_CORE := import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")
LOWEST_TESTS := tests/data/reading tests/cli tests/test_lowest.py

.PHONY: demo test test-lowest lint docs

demo: .venv/core
	$(BIN)/dfenv run

test: lint
	$(BIN)/pytest --numprocesses auto

# Bytecode is written on first use, since most of what is installed is never imported.
test-lowest: $(LOWEST)/core
	PYTHONDONTWRITEBYTECODE= $(LOWEST)/bin/pytest --numprocesses auto $(LOWEST_TESTS)

lint: .venv/everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/everything
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/everything: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/core

# Each "name>=version" of the core becomes "name==version".
$(LOWEST)/core: pyproject.toml constraints.txt
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -c '$(PRINT_CORE)' < pyproject.toml > $(LOWEST)/bounds.txt
	sed 's/>=/==/' $(LOWEST)/bounds.txt > $(LOWEST)/pins.txt
	grep ^pytest constraints.txt >> $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --requirement $(LOWEST)/pins.txt --editable .
	touch $@
