PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=2 --dist=loadfile
# The mathematics, the file readers and the released names: all that needs no long study.
QUICK := tests/acquisition tests/models/kernels tests/models/test_*.py tests/replication \
	tests/reading tests/commands/test_study_file.py tests/compatibility/test_interface.py
# What depends most on SciPy's version: the optimisers, and a study with an integer and a category.
FRESH := tests/models/fitting/test_lbfgsb.py tests/engine/candidates/test_optimize.py \
	tests/engine/candidates/test_mixed_study.py

.PHONY: demo test quick fresh-install slow tutorials lint docs refresh-docs benchmark peers

demo: .venv/installed
	$(BIN)/python -m ax_priorbo demo

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

slow: .venv/installed-dev
	$(PYTEST) -m slow --dist=load

quick: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest $(QUICK)

# What a new user gets: the wheel, on a newer Python, with the newest dependencies that it allows.
# The tests run in a folder without the package's source, so that they can only import the wheel.
fresh-install:
	@command -v micromamba >/dev/null || { echo "make fresh-install needs micromamba, to get" \
		"Python 3.13. Install conda-forge's package micromamba, or follow 'Micromamba" \
		"Installation' in Mamba's manual, and put the program on PATH." >&2; exit 1; }
	set -e; tmp=$$(mktemp -d); trap 'rm -rf "$$tmp"' EXIT; trap 'exit 1' HUP INT TERM; \
	unset PYTHONPATH; export PYTHONNOUSERSITE=1 OMP_NUM_THREADS=1; python="$$tmp/env/bin/python"; \
	mkdir "$$tmp/source" "$$tmp/run"; \
	cp -R ax_priorbo pyproject.toml README.md "$$tmp/source"; \
	cp -R tests pyproject.toml "$$tmp/run"; \
	cd "$$tmp/run"; \
	micromamba create --quiet --yes --prefix "$$tmp/env" --override-channels \
		--channel conda-forge python=3.13 pip; \
	"$$python" -m pip wheel --quiet --no-deps --wheel-dir "$$tmp" "$$tmp/source"; \
	"$$python" -m pip install --quiet --no-compile "$$(echo "$$tmp"/*.whl)[traffic]" \
		control hypothesis openpyxl pytest; \
	"$$python" -m pip list | grep -iE '^(ax-platform|botorch|numpy|pandas|scipy|torch) '; \
	"$$python" -m pytest --quiet --basetemp="$$tmp/pytest" $(QUICK) $(FRESH)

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
