PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard markpy/_cython/*.pyx markpy/_cython/*.pxd markpy/_cython/*.h)

.PHONY: demo test lint bench sanitize

demo: .venv/.run
	@$(BIN)/markpy select formulas/dipper.toml
	@echo
	@$(BIN)/markpy select formulas/voles.toml

test: .venv/.test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.run
	$(BIN)/python benchmarks/speed.py

# The checked kernels are built in a copy, so that they never replace the fast ones.
sanitize: .venv/.test
	$(BIN)/python -m pip install --quiet --disable-pip-version-check Cython setuptools
	rm -rf build/sanitize && mkdir -p build/sanitize
	cp -r markpy tests setup.py pyproject.toml README.md build/sanitize
	cd build/sanitize && MARKPY_BOUNDS_CHECK=1 CFLAGS=-fsanitize=address LDFLAGS=-fsanitize=address \
		../../$(BIN)/python setup.py --quiet build_ext --inplace --force
	cd build/sanitize && ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		../../$(BIN)/python -m pytest tests/models tests/test_limits.py -k "not past_each_limit"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.test .venv/.lint: .venv/.%: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ .venv/.run
