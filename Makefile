PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: demo docs test test-lowest lint

demo: .venv/installed
	$(BIN)/rmpi demo

test: .venv/installed-test
	$(BIN)/pytest -q -n 2

# A short run with every dependency at the floor that pyproject.toml states.
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/floors.txt --editable . hypothesis pytest
	NUMBA_CACHE_DIR=$(LOWEST)/kernels $(LOWEST)/bin/pytest -q tests/test_libraries.py tests/store/test_lease.py

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, in site/index.html. Any warning fails the build.
docs: .venv/installed-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs build --strict
	@echo "To read it with search, run: $(PYTHON) -m http.server -b localhost -d site"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q rmpi_pipeline
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[test]"
	$(BIN)/python -m compileall -q rmpi_pipeline
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@
