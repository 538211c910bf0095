# Tests of fit, and c-hat.

goodness_of_fit <- function(x, ...) {
  tested <- if (inherits(x, "markpy_fit")) x else as_data(x)
  tests <- python_function("goodness_of_fit", tested, options = list(...))
  # The tests have no file format, so after saveRDS() they are run again from these.
  tests$.tested <- tested
  tests$.options <- list(...)
  tests
}

as.data.frame.markpy_tests <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(python_member(x, "to_frame"), row.names = row.names)
}

overdispersion <- function(fit, method = "bootstrap", ...) {
  require_class(fit, "markpy_fit")
  python_function("overdispersion", fit, method, options = list(...))
}

with_c_hat <- function(x, c_hat) {
  require_class(x, c("markpy_fit", "markpy_table"))
  python_member(x, "with_c_hat", as_option(c_hat, "c_hat"))
}
