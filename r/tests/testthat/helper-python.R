# `make check` sets MARKPY_REQUIRE_PYTHON, so that no test there is skipped unnoticed.
skip_unless <- function(is_possible, reason) {
  if (is_possible) return(invisible())
  if (nzchar(Sys.getenv("MARKPY_REQUIRE_PYTHON"))) stop(reason) else skip(reason)
}

skip_without_markpy <- function() {
  skip_unless(reticulate::py_module_available("markpy"), "Python cannot import markpy")
}

expect_near <- function(actual, expected, within) {
  expect_length(actual, length(expected))
  expect_lt(max(abs(actual - expected)), within)
}

expect_refusal <- function(code, words) {
  error <- expect_error(code, class = "markpy_error")
  expect_match(conditionMessage(error), words, fixed = TRUE)
}

# What some code prints in a new R process, which has these environment variables.
in_fresh_r <- function(code, variables = character()) {
  script <- withr::local_tempfile(fileext = ".R")
  writeLines(deparse(code), script)
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  withr::local_envvar(c(variables, R_LIBS = libraries, R_TESTS = ""))
  rscript <- file.path(R.home("bin"), "Rscript")
  printed <- system2(rscript, c("--vanilla", shQuote(script)), stdout = TRUE, stderr = TRUE)
  paste(printed, collapse = "\n")
}
