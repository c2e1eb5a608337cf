PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint install reference

demo: install
	$(BIN)/mrsiflow demo demo

test: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile rules
	$(BIN)/lint-imports

install: .venv/installed

reference: install
	$(BIN)/python -m mrsiflow.config.reference > config/README.md

# pip compiles to bytecode as it installs; without that, every job would start three times slower.
.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --compile --constraint constraints.txt --editable '.[test,lint]'
	touch $@
