PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet $(PIP_FLAGS) --constraint constraints.txt

# Two workers with a thread each; the tests that need more threads ask for them.
PYTEST := -m pytest --quiet --numprocesses 2 --dist worksteal

.PHONY: run test quick lowest lint docs wheel bench

run: .venv/installed
	$(BIN)/python -m paim_torch +experiment=precoding

test: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST)

quick: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not slow"

# The tests again, with each dependency at the floor that pyproject.toml gives it. Old releases
# warn about their newer neighbours, and about checkpoints from later ones.
lowest: .venv-lowest/installed
	OMP_NUM_THREADS=1 .venv-lowest/bin/python $(PYTEST) -W ignore::DeprecationWarning \
		-W "ignore:The loaded checkpoint was produced"

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

wheel: .venv/installed
	$(BIN)/python -m build --wheel --no-isolation

bench: .venv/benchmarks
	for name in detectors link estimators decoder precoder placement users learned scaling hotspots runs; do $(BIN)/python benchmarks/$$name.py || exit; done

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) torch==2.13.0
	$(PIP) --editable '.[dev]'
	touch $@

.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	sed -nE 's/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' $< > .venv-lowest/floors.txt
	.venv-lowest/bin/python -m pip install --quiet $(PIP_FLAGS) --constraint .venv-lowest/floors.txt \
		--editable '.[test]'
	touch $@

# IMToolkit's own requirements no longer install, and the benchmark needs none beyond the extra.
.venv/benchmarks: .venv/installed
	$(PIP) --editable '.[bench]'
	$(PIP) --no-deps imtoolkit==0.8
	touch $@
