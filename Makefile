PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet $(PIP_FLAGS) --constraint constraints.txt

# The Python behind an interpreter, or nothing if it does not run or is not a supported version.
base_of = $(shell $(1) -c 'import os, sys; (3, 11) <= sys.version_info < (3, 14) \
	and print(os.path.realpath(sys.base_prefix).replace(" ", "_"), sys.version_info[1], sep=":")' 2> /dev/null)
# An environment is made afresh if its Python is unfit, or if PYTHON is given and is another one.
asked = $(if $(filter file,$(origin PYTHON)),$(1)/bin/python,$(PYTHON))
fits = $(filter $(call base_of,$(1)/bin/python),$(call base_of,$(call asked,$(1))))
CHECK_PYTHON = $(if $(call base_of,$(PYTHON)),,$(error paim_torch needs Python 3.11 to 3.13, and \
	'$(PYTHON) --version' gives '$(shell $(PYTHON) --version 2>&1)'. Name another, as in: make PYTHON=python3.12))

# Two workers with a thread each; the tests that need more threads ask for them.
PYTEST := -m pytest --quiet --numprocesses 2 --dist worksteal

.PHONY: run test all-tests quick lowest lint tables docs wheel bench always

run: .venv/installed
	$(BIN)/python -m paim_torch +experiment=precoding

test: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not thorough"

all-tests: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST)

quick: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not slow and not thorough"

# The tests again, with each dependency at the floor that pyproject.toml gives it. Old releases
# warn about their newer neighbours, and about checkpoints from later ones.
lowest: .venv-lowest/installed
	OMP_NUM_THREADS=1 .venv-lowest/bin/python $(PYTEST) -W ignore::DeprecationWarning \
		-W "ignore:The loaded checkpoint was produced"

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

tables: .venv/installed
	$(BIN)/python docs/site/tables.py

docs: .venv/installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

wheel: .venv/installed
	$(BIN)/python -m build --wheel --no-isolation

bench: .venv/benchmarks
	for name in detectors link estimators decoder precoder placement users beams learned scaling hotspots runs; do $(BIN)/python benchmarks/$$name.py || exit; done

.venv/installed: pyproject.toml constraints.txt $(if $(call fits,.venv),,always)
	$(if $(and $(call fits,.venv),$(wildcard $(BIN)/pip)),,$(CHECK_PYTHON)$(PYTHON) -m venv --clear .venv)
	$(PIP) torch==2.13.0
	$(PIP) --editable '.[dev]'
	touch $@

.venv-lowest/installed: pyproject.toml $(if $(call fits,.venv-lowest),,always)
	$(CHECK_PYTHON)$(PYTHON) -m venv --clear .venv-lowest
	sed -nE 's/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' $< > .venv-lowest/floors.txt
	.venv-lowest/bin/python -m pip install --quiet $(PIP_FLAGS) --constraint .venv-lowest/floors.txt \
		--editable '.[test]'
	touch $@

# IMToolkit's own requirements no longer install, and the benchmark needs none beyond the extra.
.venv/benchmarks: .venv/installed
	$(PIP) --editable '.[bench]'
	$(PIP) --no-deps imtoolkit==0.8
	touch $@
