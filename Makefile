PYTHON ?= python3
VENV   := .venv
BIN    := $(VENV)/bin
READY  := $(VENV)/.installed

# Recipes read these from the environment, so a path reaches the command as it is, spaces and quotes included.
CONFIG ?= mu3e
export CONFIG BLOCK HITS OUT

.DEFAULT_GOAL := help
.PHONY: help setup sim luts study synth test lint bench clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "  make %-6s %s\n", $$1, $$2}' Makefile

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing the pinned Python packages (about a minute)"
	PIP_CONSTRAINT=constraints.txt $(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@

setup: $(READY) ## Make the virtual environment, and find or install Icarus and Verilator
	@$(BIN)/tripletfit tools

sim: $(READY) ## Verify the HDL against the model [CONFIG=mu3e BLOCK= HITS= WAVES=1 LONG=1]
	@$(BIN)/tripletfit sim -c "$$CONFIG"$(if $(BLOCK), $$BLOCK)$(if $(HITS), --hits "$$HITS")$(if $(filter-out 0,$(WAVES)), --waves)$(if $(filter-out 0,$(LONG)), --long)

luts: $(READY) ## Write the lookup tables [CONFIG=mu3e OUT=build/luts]
	$(BIN)/tripletfit luts -c "$$CONFIG" -o "$${OUT:-build/luts}"

synth: $(READY) ## Place and route a block, or with no BLOCK all of docs/performance.md [BLOCK= CONFIG=mu3e OUT=build/synth]
	$(if $(BLOCK),$(BIN)/tripletfit synth "$$BLOCK" -c "$$CONFIG" -o "$${OUT:-build/synth}",$(BIN)/python -m tripletfit.flows.performance)

study: $(READY) ## Study word length against resolution [CONFIG=mu3e OUT=build/study]
	$(BIN)/tripletfit study widths -c "$$CONFIG" -o "$${OUT:-build/study}"

lint: $(READY) ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: setup lint ## Run the linters and all tests, the benches included
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

bench: setup ## Measure speed, memory and efficiency, and write them into the manual
	$(BIN)/python -m tripletfit.flows.benchmarks

clean: ## Remove the environment and build/; the user cache stays
	rm -rf $(VENV) build .mypy_cache .ruff_cache .pytest_cache .hypothesis
	find . -name __pycache__ -type d -prune -exec rm -rf {} +
