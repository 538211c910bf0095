PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard markpy/_cython/*.pyx markpy/_cython/*.pxd markpy/_cython/*.h)

.PHONY: demo test lint bench

demo: .venv/.run
	@$(BIN)/markpy select formulas/dipper.toml
	@echo
	@$(BIN)/markpy select formulas/voles.toml

test: .venv/.test
	$(BIN)/python -m pytest

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.run
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.test .venv/.lint: .venv/.%: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ .venv/.run
