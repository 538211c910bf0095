# Not the link's target: Python finds its environment by the path that it is called with.
PYTHON := $(abspath ../.venv/bin/python)
OUT := $(abspath ../build/r)
PAGE := $(abspath ../docs/from-r.md)

.PHONY: check page lint

# With MARKPY_REQUIRE_PYTHON set, a test that cannot run fails instead of being skipped.
check:
	@test -x "$(PYTHON)" || { echo "There is no $(PYTHON). Run 'make test' in the clone first."; exit 1; }
	rm -rf "$(OUT)" && mkdir -p "$(OUT)"
	cd "$(OUT)" && R CMD build "$(CURDIR)"
	@# The examples run beside a folder named markpy, which would hide the editable installation.
	cd "$(OUT)" && RETICULATE_PYTHON="$(PYTHON)" PYTHONPATH="$(abspath ..)" MARKPY_REQUIRE_PYTHON=1 \
		MARKPY_MANUAL="$(PAGE)" R CMD check --no-manual markpy_*.tar.gz \
		|| { cat markpy.Rcheck/tests/*.fail; exit 1; }
	@grep -h 'FAIL.*PASS' "$(OUT)/markpy.Rcheck/tests/testthat.Rout" | tail -n 1
	@# R CMD check itself fails only on an ERROR.
	@! grep '^Status:.*WARNING' "$(OUT)/markpy.Rcheck/00check.log"

# Writes what the page's R code prints into the page.
page:
	mkdir -p "$(OUT)/library"
	R CMD INSTALL --library="$(OUT)/library" .
	R_LIBS="$(OUT)/library:$$R_LIBS" RETICULATE_PYTHON="$(PYTHON)" Rscript \
		-e 'source("tests/testthat/helper-manual.R"); update_page("$(PAGE)")'

lint:
	cd .. && "$(PYTHON)" -m mypy r/inst/python/markpy_for_r
