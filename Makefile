PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard markpy/_cython/*.pyx markpy/_cython/*.pxd markpy/_cython/*.h)

.PHONY: demo test lint pages docs bench sanitize plain-loops aarch64 lowest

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

# Writes what the manual's code prints and draws into its pages. PAGES= names only some.
pages: .venv/.test
	$(BIN)/python tools/pages.py $(PAGES)

docs: .venv/.docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site \
		--doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

bench: .venv/.run
	$(BIN)/python benchmarks/speed.py

# The checked kernels are built in a copy, so that they never replace the fast ones.
sanitize: .venv/.test .venv/.build
	rm -rf build/sanitize && mkdir -p build/sanitize
	cp -r markpy tests docs benchmarks setup.py pyproject.toml README.md build/sanitize
	cd build/sanitize && MARKPY_BOUNDS_CHECK=1 CFLAGS=-fsanitize=address LDFLAGS=-fsanitize=address \
		../../$(BIN)/python setup.py --quiet build_ext --inplace --force
	cd build/sanitize && ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		../../$(BIN)/python -m pytest tests/engine tests/families tests/models tests/test_limits.py -k "not past_each_limit"

# The kernels that use lanes.h as MSVC builds them, without vector types.
plain-loops: .venv/.test .venv/.build
	rm -rf build/plain && mkdir -p build/plain
	cp -r markpy tests benchmarks setup.py pyproject.toml README.md build/plain
	cd build/plain && find markpy -name '*.pyx' ! -name walk.pyx ! -name steps.pyx ! -name joint.pyx \
		! -name chain.pyx ! -name cjs.pyx ! -name bfgs.pyx -delete && \
		CPPFLAGS=-DMARKPY_PLAIN_LOOPS ../../$(BIN)/python setup.py --quiet build_ext --inplace --force
	cd build/plain && ../../$(BIN)/python -m pytest tests/engine/test_walk.py tests/models/test_plain_lives.py tests/engine/test_fast_paths.py \
		-k 'walk or drift or fast_paths'

# Compiles the kernels, and does not run them. It needs Debian's gcc-aarch64-linux-gnu.
aarch64: .venv/.build
	rm -rf build/aarch64 && mkdir -p build/aarch64
	set -e; for kernel in $(basename $(notdir $(filter %.pyx,$(KERNELS)))); do \
		$(BIN)/cython -3 -X boundscheck=False,wraparound=False,cdivision=True \
			markpy/_cython/$$kernel.pyx -o build/aarch64/$$kernel.c; \
		aarch64-linux-gnu-gcc -c -O2 -fPIC -ffp-contract=off -Wall -Werror -Imarkpy/_cython \
			-I"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
			build/aarch64/$$kernel.c -o build/aarch64/$$kernel.o; \
	done

# The tests, with the oldest version of each library that pyproject.toml allows.
lowest:
	rm -rf build/lowest && mkdir -p build/lowest/source
	cp -r markpy setup.py pyproject.toml README.md MANIFEST.in build/lowest/source
	$(PYTHON) -m venv build/lowest/venv
	$(PYTHON) tools/lowest.py > build/lowest/requirements.txt
	build/lowest/venv/bin/pip install --quiet wheel --requirement build/lowest/requirements.txt
	build/lowest/venv/bin/pip install --quiet --no-build-isolation --no-deps build/lowest/source
	PYTHONSAFEPATH=1 build/lowest/venv/bin/pytest --numprocesses auto --maxprocesses 4

.venv/.build: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check Cython setuptools
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.test .venv/.lint .venv/.docs: .venv/.%: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ .venv/.run
