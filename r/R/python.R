# Finds Python, and is the one place that calls it.

loaded <- new.env(parent = emptyenv())

HOW_TO_INSTALL <- paste(
  "Install markpy from a clone of its repository, into Python 3.11 or later:",
  "    python -m pip install \"/path/to/clone[paper]\"",
  "Do not install it by name: the markpy on PyPI is another project.",
  "Then put this line in your .Renviron file, and restart R:",
  "    RETICULATE_PYTHON=/path/to/that/python",
  sep = "\n"
)

# Python starts on first use, so that library(markpy) leaves the choice of Python open.
python_half <- function() {
  if (is.null(loaded$python_half)) {
    require_python()
    require_markpy()
    folder <- system.file("python", package = "markpy", mustWork = TRUE)
    loaded$python_half <- tryCatch(
      reticulate::import_from_path("markpy_for_r", folder),
      error = function(error) not_installed("markpy is incomplete, or of another release.", error)
    )
  }
  loaded$python_half
}

require_python <- function() {
  tryCatch(
    reticulate::py_config(),
    error = function(error) not_installed("R could not start Python.", error)
  )
}

require_markpy <- function() {
  python <- reticulate::py_config()$python
  # A folder named markpy here, such as the clone, would hide an editable installation.
  here <- setwd(tempdir())
  on.exit(if (!is.null(here)) setwd(here))
  module <- tryCatch(
    reticulate::import("markpy"),
    error = function(error) {
      not_installed(paste0("R uses the Python at ", python, ", which cannot import markpy."), error)
    }
  )
  if (!"goodness_of_fit" %in% reticulate::py_list_attributes(module)) {
    not_installed(paste0(
      "R uses the Python at ", python, ", whose markpy is not the capture-recapture package: ",
      reticulate::py_str(module), ". Remove that one with: python -m pip uninstall markpy"
    ))
  }
}

not_installed <- function(problem, cause = NULL) {
  reason <- if (!is.null(cause)) paste0(" (", first_line(conditionMessage(cause)), ")")
  fail(problem, reason, "\n", HOW_TO_INSTALL, class = "markpy_not_installed")
}

first_line <- function(text) trimws(sub("\n.*", "", text))

# Runs one of the actions in inst/python/markpy_for_r/actions.py.
run_python <- function(action, ...) {
  arguments <- to_python(list(...))
  answer <- python_half()$run(action, arguments)
  for (each in answer$warnings) {
    if (each$is_ours) caution(each$message) else warning(each$message, call. = FALSE)
  }
  if (!is.null(answer$error)) fail(answer$error, traceback = answer$traceback)
  from_python(answer$value)
}

python_function <- function(name, ..., options = list()) {
  run_python("function", name, list(...), as_options(options))
}

python_member <- function(x, name, ..., options = list()) {
  run_python("member", x, name, list(...), as_options(options))
}

call_method <- function(x, method, ...) {
  require_class(x, "markpy_object")
  require_text(method)
  given <- list(...)
  is_option <- has_name(given)
  run_python("member", x, method, unname(given[!is_option]), as_options(given[is_option]))
}
