# Works with make 3.81. Each notebook has one stamp in build/stamps, which is not committed, so a
# fresh clone recomputes everything and later runs redo only what changed.

PYTHON ?= python3
REPLICATIONS ?=
SEED ?=
WORKERS ?=
SCHEDULER ?=

BIN := .venv/bin
READY := .venv/.ready
STAMPS := build/stamps
SIMULATIONS := 05_sim_subsampling 06_sim_nonlinear_trends 07_sim_placebo_tests 08_sim_spillovers 09_sim_sdid
PAPERS := 01_warby_parker 02_basque 03_prop99_sdid 04_prop99_spillovers $(SIMULATIONS)
NOTEBOOKS := $(PAPERS) 10_your_data 11_plan_a_test 00_overview

# A notebook is redone when the library, the papers' shared code or its own paper's folder changes.
under = $(foreach entry,$(wildcard $(1)/*),$(call under,$(entry)) $(filter %.py,$(entry)))
paper = $(call under,notebooks/donorpool_papers/$(1))
REPORT := $(call under,lib/donorpool/report)
PLANNING := $(call under,lib/donorpool/planning)
CORE := $(filter-out $(REPORT) $(PLANNING),$(call under,lib/donorpool)) $(wildcard notebooks/donorpool_papers/*.py)
DATA := $(wildcard data/*.csv data/published/*.csv)

ifneq ($(wildcard ../shared/data),)
DONORPOOL_DATA ?= ../shared/data
export DONORPOOL_DATA
endif
export JUPYTER_PREFER_ENV_PATH := 1

DRAWS := $(if $(REPLICATIONS),--replications $(REPLICATIONS)) $(if $(SEED),--seed $(SEED))
WHERE := $(if $(WORKERS),--workers $(WORKERS)) $(if $(SCHEDULER),--scheduler $(SCHEDULER))
REPRODUCE := $(BIN)/python -m donorpool reproduce --force $(DRAWS) $(WHERE)
# Status 3 means that the Basque panel is out of reach. That is a failure only if a mirror has it.
BASQUE_OPTIONAL = [ $$status = 3 ] && [ ! -f "$(DONORPOOL_DATA)/basque.csv" ]
NOT_REBUILT := build/not-rebuilt

.PHONY: help all setup quick test test-lowest lint types html book lab bench accuracy league size alarms parameters lines wheel-check lock clean FORCE $(NOTEBOOKS)

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1|\2/p' Makefile | awk -F'|' '{printf "  %-13s %s\n", $$1, $$2}'
	@echo "  One notebook: $(NOTEBOOKS)" | fold -s -w 90
	@echo "  Variables: PYTHON REPLICATIONS SEED WORKERS SCHEDULER DONORPOOL_DATA"

# The light notebooks run two at a time. Each simulation uses every core by itself.
all: $(READY) ## Regenerate every figure, table and executed notebook
	@$(MAKE) -s -j2 $(filter-out $(SIMULATIONS),$(PAPERS)) 10_your_data 11_plan_a_test
	@$(MAKE) -s -j1 00_overview
	@if [ -f $(NOT_REBUILT) ]; then echo; cat $(NOT_REBUILT); else echo "Everything is up to date."; fi

setup: $(READY) ## Create .venv from the lock file

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed. Name it, as in: make all PYTHON=python3.12")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --no-compile -r requirements.lock
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' .venv/lib || true
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	@touch $@

$(NOTEBOOKS): %: $(STAMPS)/%

$(STAMPS)/%: notebooks/%.ipynb $(CORE) $(DATA) $(READY)
	@mkdir -p $(STAMPS) && touch $@.began
	@$(REPRODUCE) $* --out .
	@mv $@.began $@

$(STAMPS)/02_basque: notebooks/02_basque.ipynb $(CORE) $(DATA) $(READY)
	@mkdir -p $(STAMPS) && touch $@.began && rm -f $(NOT_REBUILT)
	@$(REPRODUCE) 02_basque --out . 2> $@.log; status=$$?; cat $@.log >&2; \
	if [ $$status = 0 ]; then mv $@.began $@; \
	else $(BASQUE_OPTIONAL) && mv $@.log $(NOT_REBUILT); fi

$(STAMPS)/01_warby_parker $(STAMPS)/05_sim_subsampling: $(call paper,li)
$(STAMPS)/06_sim_nonlinear_trends: $(call paper,li_shankar)
$(STAMPS)/02_basque $(STAMPS)/07_sim_placebo_tests: $(call paper,firpo_possebom)
$(STAMPS)/03_prop99_sdid $(STAMPS)/09_sim_sdid: $(call paper,sdid)
$(STAMPS)/04_prop99_spillovers $(STAMPS)/08_sim_spillovers: $(call paper,cao_dowd)
$(STAMPS)/10_your_data: $(REPORT)
$(STAMPS)/11_plan_a_test: $(PLANNING)
$(STAMPS)/00_overview: $(addprefix $(STAMPS)/,$(PAPERS))
$(addprefix $(STAMPS)/,$(SIMULATIONS)): build/draws

# Rewritten only when REPLICATIONS or SEED changes.
build/draws: FORCE
	@mkdir -p build; echo "$(DRAWS)" | cmp -s - $@ || echo "$(DRAWS)" > $@

quick: $(READY) ## Run every notebook with few replications, writing only under build/
	@$(REPRODUCE) --quick --out build/quick || { status=$$?; $(BASQUE_OPTIONAL); }

test: $(READY) ## Run the tests
	$(BIN)/python -m pytest

test-lowest: ## Run the tests with the lowest version of each dependency that is allowed
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) scripts/lowest_versions.py > build/lowest/pins.txt
	build/lowest/bin/python -m pip install --quiet --no-compile -c build/lowest/pins.txt -e '.[dask,dev]'
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/numba build/lowest/bin/python -m pytest

lint: $(READY) ## Check style, notebooks included
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(READY) ## Check types
	$(BIN)/mypy

html: $(READY) ## Convert the executed notebooks to build/html
	$(BIN)/jupyter nbconvert --to html --output-dir build/html notebooks/executed/*.ipynb

book: $(READY) ## Build one offline site of the notebooks, the manual and the API in build/book
	$(BIN)/python scripts/build_book.py

lab: $(READY) ## Open the notebooks in JupyterLab
	DONORPOOL_DATA="$(abspath $(DONORPOOL_DATA))" $(BIN)/jupyter lab notebooks

bench: $(READY) build/peers/.ready ## Time donorpool against its peers, and as panels grow
	$(BIN)/python benchmarks/compare.py build/peers/bin/python
	$(BIN)/python benchmarks/growth.py

accuracy: $(READY) build/peers/.ready ## Score estimators, intervals and plans on real untreated panels
	$(BIN)/python benchmarks/accuracy.py --peers build/peers/bin/python
	$(BIN)/python benchmarks/accuracy_blend.py
	$(BIN)/python benchmarks/accuracy_plan.py
	$(BIN)/python benchmarks/accuracy_incomplete.py
	$(BIN)/python benchmarks/accuracy_checks.py

league: accuracy # its released name

build/peers/.ready: benchmarks/peers.txt
	$(PYTHON) -m venv build/peers
	build/peers/bin/python -m pip install --quiet -r benchmarks/peers.txt
	@touch $@

size: $(READY) ## Measure how often the default inference rejects when there is no effect
	$(BIN)/python benchmarks/size.py

alarms: $(READY) ## Measure how often the reader's cautions about odd values are wrong
	$(BIN)/python benchmarks/false_alarms.py

parameters: $(READY) ## Write the declared options into the notebooks' parameters
	$(BIN)/python scripts/write_parameters.py

lines: ## Count the files and the lines of code of each part
	@$(PYTHON) scripts/count_lines.py

wheel-check: $(READY) ## Build the wheel, and use it in a new environment outside the checkout
	sh scripts/check_wheel.sh

# rfc3987-syntax is an optional checker for jsonschema that adds two seconds to every notebook.
lock: ## Update requirements.lock (needs uv)
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --fork-strategy fewest --no-emit-package rfc3987-syntax --no-header --no-annotate --quiet -o requirements.lock

clean: ## Remove build/, so that the next run recomputes everything
	rm -rf build dist
