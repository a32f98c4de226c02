PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet $(PIP_FLAGS) --constraint constraints.txt

.PHONY: run test lint wheel bench

run: .venv/installed
	$(BIN)/python -m paim_torch +experiment=precoding

# Two workers with a thread each; the tests that need more threads ask for them.
test: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --quiet --numprocesses 2 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: .venv/installed
	$(BIN)/python -m build --wheel --no-isolation

bench: .venv/benchmarks
	for name in detectors link precoder placement scaling hotspots runs; do $(BIN)/python benchmarks/$$name.py || exit; done

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) torch==2.13.0
	$(PIP) --editable '.[dev]'
	touch $@

# IMToolkit's own requirements no longer install, and the benchmark needs none beyond the extra.
.venv/benchmarks: .venv/installed
	$(PIP) --editable '.[bench]'
	$(PIP) --no-deps imtoolkit==0.8
	touch $@
