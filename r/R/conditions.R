# Errors and warnings, and the checks of arguments that raise them.

fail <- function(..., class = NULL, traceback = NULL) {
  stop(errorCondition(paste0(...), traceback = traceback, class = c(class, "markpy_error")))
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "markpy_warning"))
}

CLASSES_IN_WORDS <- c(
  markpy_object = "a result of markpy",
  markpy_fit = "a fit from fit()",
  markpy_table = "a table from select() or compare()"
)

require_class <- function(x, classes) {
  if (!inherits(x, classes)) {
    advice <- if (inherits(x, "markpy_table")) " Pick one model with best(table) or table[[2]]."
    wanted <- paste(CLASSES_IN_WORDS[classes], collapse = " or ")
    fail("This needs ", wanted, ", not a ", class(x)[1], ".", advice)
  }
}

require_text <- function(x) {
  if (!is.character(x) || length(x) != 1 || is.na(x)) {
    fail(deparse(substitute(x)), " must be one piece of text in quotes.")
  }
}

# R's generics pass on any argument, so a misspelt one would otherwise be ignored.
refuse_extras <- function(...) {
  if (...length() > 0) {
    given <- names(substitute(list(...)))[-1]
    extra <- if (any(nzchar(given))) given[nzchar(given)][1] else "an unnamed argument"
    fail("This method has no use for ", extra, ". Leave it out; ?markpy lists the help pages.")
  }
}

has_name <- function(x) {
  if (is.null(names(x))) rep(FALSE, length(x)) else nzchar(names(x)) & !is.na(names(x))
}
