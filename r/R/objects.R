# Data, fits, tables and tests, as R holds them. Each is an environment with a pointer into Python.
# A pointer does not survive saveRDS() or a restart, so each also holds what will make it again.

new_object <- function(packed) {
  # With this parent, readRDS() loads the package, and so finds the object's methods.
  object <- list2env(from_python(packed$facts), parent = topenv())
  object$.handle <- packed$handle
  object$.saved <- from_python(packed$saved)
  structure(object, class = c(packed$class, "markpy_object"))
}

handle_of <- function(object) {
  python_half()
  if (reticulate::py_is_null_xptr(object$.handle)) object$.handle <- made_again(object)$.handle
  object$.handle
}

made_again <- function(object) {
  if (!is.null(object$.saved)) {
    return(run_python("restore", object$.saved, inherits(object, "markpy_data")))
  }
  if (!is.null(object$.tested)) {
    return(python_function("goodness_of_fit", object$.tested, options = object$.options))
  }
  fail(
    "This result lived in Python, and did not survive being saved or a restart of R. Run the ",
    "code that made it again. To keep its numbers, save them as a data frame."
  )
}

print.markpy_object <- function(x, ...) {
  writeLines(run_python("text", x))
  invisible(x)
}

summary.markpy_object <- function(object, ...) {
  refuse_extras(...)
  structure(list(text = run_python("text", object)), class = "markpy_summary")
}

print.markpy_summary <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}
