# `make demo` and `make test` set up whatever they need. `make help` lists the rest.

PYTHON ?= python3
VENV ?= .venv
# The sourced Humble install, or else the standard one.
SOURCED := $(if $(filter humble,$(ROS_DISTRO)),$(lastword $(subst :, ,$(AMENT_PREFIX_PATH))))
ROS_SETUP ?= $(or $(SOURCED),/opt/ros/humble)/setup.bash
PYTEST_ARGS ?= -n auto --maxprocesses 4 --dist loadfile

BIN := $(abspath $(VENV))/bin
# A sourced ROS install would put its own NumPy and pytest plugins ahead of the venv's.
IN_VENV := env -u PYTHONPATH PATH="$(BIN):$$PATH" OPENBLAS_NUM_THREADS=1
# The stamps are named for the interpreter, so that another PYTHON gets a fresh venv.
STAMP := $(VENV)/.$(shell $(PYTHON) -c 'import sys; print(sys.implementation.cache_tag)')

.PHONY: help demo test test-library test-long test-wheel test-install lint docs setup setup-dev clean

help: ## List the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 16

demo: setup ## Inspect the built-in tank, and print the report's path
	@$(IN_VENV) hemap demo

# Each of these keeps one core busy at most, so two run at a time.
ONE_CORE := lint $(if $(wildcard ros.mk),test-nodes) test-install test-wheel

test: setup-dev ## The tests that this machine can run, Gazebo's and the long ones aside
	$(MAKE) --jobs 2 --output-sync $(ONE_CORE)
	$(MAKE) test-library
ifneq ($(wildcard ros.mk),)
ifneq ($(wildcard $(ROS_SETUP)),)
	$(MAKE) test-system
else
	@echo "Skipped the system tests: there is no ROS at $(ROS_SETUP). Set ROS_SETUP to run them."
endif
endif

test-library: setup-dev ## The tests that need no ROS
	@scripts/system_packages.sh browser
	$(IN_VENV) pytest -m "not long" $(PYTEST_ARGS)

test-long: setup-dev $(STAMP)-train ## The longest of those: benchmarks, missions and training. Not part of `make test`
	@scripts/system_packages.sh renderer
	$(IN_VENV) pytest -m long $(PYTEST_ARGS)

test-wheel: setup-dev ## Build the wheel, install it, and use it away from the source
	$(IN_VENV) scripts/check_wheel.sh

test-install: setup ## The documented install, over Ubuntu 22.04's versions of the libraries
	scripts/check_install.sh

lint: setup-dev ## Style and types
	$(IN_VENV) ruff check
	$(IN_VENV) ruff format --check
	$(IN_VENV) mypy

docs: setup ## Write docs/settings.md from the settings' declarations
	$(IN_VENV) python scripts/settings_page.py > docs/settings.md

setup: $(STAMP)-run ## Make the venv, and install missing system libraries
	@scripts/system_packages.sh libraries

setup-dev: setup $(STAMP)-dev

clean: ## Remove the venv and the caches, but no runs
	rm -rf .venv .hypothesis .mypy_cache .pytest_cache .ruff_cache dist

$(STAMP)-venv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 10) or sys.exit("HEMaP needs Python 3.10 or newer: make PYTHON=python3.10")'
	@scripts/system_packages.sh venv $(PYTHON)
	$(PYTHON) -m venv $(if $(wildcard $(VENV)/.*-venv),--clear) $(VENV)
	@$(IN_VENV) python -m pip install -qq --upgrade pip
	@touch $@

$(STAMP)-run: $(STAMP)-venv pyproject.toml
	@echo "Installing HEMaP's dependencies. This takes a few minutes, once."
	@$(IN_VENV) python -m pip install -qq --editable .
	@touch $@

$(STAMP)-dev: $(STAMP)-run
	@$(IN_VENV) python -m pip install -qq --editable '.[dev,realsense]'
	@touch $@

$(STAMP)-train: $(STAMP)-dev
	@$(IN_VENV) python -m pip install -qq --editable '.[train]'
	@touch $@

-include ros.mk gazebo.mk
