PYTHON ?= python3
DATASET ?= demo
PRESET ?= default
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check
CLIENTS := tests/server/clients

# Recipes read these from the environment, so that a path with spaces or quotes stays one word.
export DATASET TRACES NETWORK RUN PRESET
RAW_FILES := $(if $(TRACES),--traces "$$TRACES") $(if $(NETWORK),--network "$$NETWORK")
RUN_FOLDER := "$${RUN:-runs/$$DATASET$(if $(filter-out default,$(PRESET)),-$$PRESET)}"

.DEFAULT_GOAL := help
.PHONY: help demo train test test-bounds lint format bench experiments

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-12s %s\n", $$1, $$2}' Makefile

# In the simulated city, driver01 lives at node 1444 and works at node 174.
demo: .venv/core ## Simulate a city, train, evaluate, draw a route, and show what is known of one driver
	$(BIN)/nasr prepare demo
	$(BIN)/nasr train demo --out runs/demo
	$(BIN)/nasr evaluate runs/demo --vehicle-per-class 50 --map runs/demo/route.png
	$(BIN)/nasr places runs/demo --user driver01 --top 2
	$(BIN)/nasr predict --run runs/demo --user driver01 --source 1444 --departure 2024-04-11T06:45
	$(BIN)/nasr search --run runs/demo --user driver01 --query 1444 174 --arrive-by 2024-04-11T07:00 --why

train: .venv/formats ## Prepare, train and evaluate: DATASET=name [TRACES=path] [NETWORK=path] [PRESET=paper] [RUN=folder]
	$(BIN)/nasr prepare "$$DATASET" $(RAW_FILES) $(PREPARE)
	$(BIN)/nasr train "data/$$DATASET" --out $(RUN_FOLDER) --preset "$$PRESET" $(if $(SET),--set $(SET))
	$(BIN)/nasr evaluate $(RUN_FOLDER)

test: .venv/dev $(CLIENTS)/node_modules ## Run the tests
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test-bounds: .venv/dev ## Run the tests of the compiled loops with every index checked
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest tests/roads/test_*.py tests/traces/test_*.py tests/guide tests/routing

lint: .venv/dev ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/dev ## Format the code
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: .venv/dev ## Measure speed and memory, on the simulated city or on DATASET=name or RUN=folder [TRACES=path NETWORK=path]
	$(BIN)/python -m benchmarks $(if $(RUN),--run "$$RUN",--dataset "$$DATASET") $(RAW_FILES) $(ARGS)

experiments: .venv/formats ## Reproduce the paper's tables and figures; ARGS=--quick uses a simulated town
	$(BIN)/python -m experiments $(ARGS)

# Each of these files records that a set of dependencies is installed.
.venv/core: requirements.txt pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/formats: requirements.txt pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.[formats]'
	@touch .venv/core $@

.venv/dev: requirements.txt pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch .venv/core .venv/formats $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("nasr-jax needs Python 3.11 or later. Pass PYTHON=path.")'
	$(PYTHON) -m venv .venv

# Without npm, the tests of JavaScript clients skip.
$(CLIENTS)/node_modules: $(CLIENTS)/package.json
	-if command -v npm >/dev/null; then cd $(CLIENTS) && npm install --silent --ignore-scripts --no-package-lock && touch node_modules; fi
