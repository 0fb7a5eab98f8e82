PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=2 --dist=loadfile
# The mathematics, the file readers and the released names: all that needs no long study.
QUICK := tests/acquisition tests/models/kernels tests/models/test_*.py tests/replication \
	tests/simulations/reading tests/commands/test_study_file.py tests/compatibility/test_interface.py

.PHONY: demo test quick slow tutorials lint docs refresh-docs benchmark peers

demo: .venv/installed
	$(BIN)/python -m ax_priorbo demo

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

slow: .venv/installed-dev
	$(PYTEST) -m slow --dist=load

quick: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest $(QUICK)

tutorials: .venv/installed-dev
	$(PYTEST) tutorials

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

refresh-docs: export OMP_NUM_THREADS := 1
refresh-docs: .venv/installed-dev
	$(BIN)/python -m doctools.examples
	$(BIN)/python -m doctools.notebooks
	$(BIN)/python -m doctools.auto_picture
	$(BIN)/python -m doctools.report_picture
	$(BIN)/python -m benchmarks.front_page

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

peers: .venv/installed-dev
	$(INSTALL) ".[controllers]"
	$(BIN)/python -m pip install --quiet --constraint constraints.txt baybe==0.15.0 \
		huggingface-hub==2.8.0 syne-tune==0.16.0 xgboost==3.2.0 xopt==3.2.2
	$(PYTHON) -m venv .venv/openbox
	.venv/openbox/bin/python -m pip install --quiet openbox==0.9.0

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; the first time takes a few minutes."
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; the first time takes a few minutes."
	$(INSTALL) ".[dev]"
	touch $@ .venv/installed
