# Every target sets up what it needs in .venv. ARGS is passed on to the target's command.
PYTHON ?= python3
BIN := .venv/bin
USER_SETUP := .venv/.installed
DEV_SETUP := .venv/.installed-dev

# The work is spread over processes and threads already; BLAS threads would only compete with them.
export OPENBLAS_NUM_THREADS = 1
export OMP_NUM_THREADS = 1
export PIP_DISABLE_PIP_VERSION_CHECK = 1

.PHONY: help validate test lowest lint format docs wheel bench calibrate clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile

validate: $(USER_SETUP) ## Check exact values against simulation for the bundled scenarios
	$(BIN)/bmapq validate $(ARGS)

test: $(DEV_SETUP) ## Run the tests
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=8 --dist=worksteal $(ARGS)

lowest: $(DEV_SETUP) ## Run the tests on the lowest versions that pyproject.toml allows
	$(PYTHON) -m venv .venv-lowest
	$(BIN)/python .ci/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/constraints.txt --editable '.[test]'
	.venv-lowest/bin/python -m pytest --numprocesses=auto --maxprocesses=8 --dist=worksteal $(ARGS)

lint: $(DEV_SETUP) ## Check style, types and the directions of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: $(DEV_SETUP) ## Format the code
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

docs: $(DEV_SETUP) ## Build the manual as a site, in site/
	$(BIN)/mkdocs build --strict --quiet

wheel: $(DEV_SETUP) ## Build the source archive, and from it the wheel, in dist/
	rm -rf dist
	$(BIN)/python -m build --quiet --outdir dist .

bench: $(DEV_SETUP) ## Measure speed and memory, side by side with other packages
	$(BIN)/python -m benchmarks $(ARGS)

calibrate: $(DEV_SETUP) ## Measure how often intervals and verdicts are wrong
	$(BIN)/python -m benchmarks.calibrate $(ARGS)

clean: ## Remove the environments and what was built
	rm -rf .venv .venv-peers .venv-lowest build dist site *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "bmapq needs Python 3.11 or later: try make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv .venv

$(USER_SETUP): pyproject.toml | $(BIN)/python
	@echo "Installing bmapq and its dependencies in .venv"
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(DEV_SETUP): pyproject.toml | $(BIN)/python
	@echo "Installing bmapq and the development tools in .venv"
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(USER_SETUP)
