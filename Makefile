PYTHON ?= python3
VENV ?= .venv
BENCH ?= machine speed release pseudocode methods law generalized growth startup whittle models \
    estimators compiled_sde whole_studies \
    sequences studies workers syncing scale answers alarms coverage robust identify
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint docs bench soak notebooks

demo: $(VENV)/.base
	$(BIN)/python workflow/demo.py demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal $(TEST_OPTIONS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	@for name in $(BENCH); do \
	    $(BIN)/python -m benchmarks.$$name $(VENV)/whittlehurst/bin/python || exit 1; \
	done

# The site is in build/docs. A warning is an error.
docs: $(VENV)/.dev
	rm -rf build/docs docs/generated docs/notebooks
	$(BIN)/sphinx-build -q -W --keep-going -b html docs build/docs

soak: $(VENV)/.dev
	$(BIN)/python -m tests.soak.kills 1000

notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute --inplace notebooks/*.ipynb

$(VENV)/.base: pyproject.toml constraints.txt
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'hermsim needs Python 3.11 or later')"
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(INSTALL) -e ".[dev]"
	touch $@

# whittlehurst pins an old NumPy, so it has an environment of its own.
$(VENV)/.bench: $(VENV)/.base
	$(INSTALL) stochastic-rs==2.6.0
	$(PYTHON) -m venv $(VENV)/whittlehurst
	$(VENV)/whittlehurst/bin/python -m pip install --quiet whittlehurst==1.4
	touch $@
