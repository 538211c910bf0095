# Tables of estimates.

real <- function(fit, parameter = NULL, ...) {
  require_class(fit, "markpy_fit")
  python_member(fit, "real", parameter, options = list(...))
}

coefficient_table <- function(x) {
  require_class(x, c("markpy_fit", "markpy_table"))
  python_member(x, "coefficients")
}

abundance <- function(fit, by = NULL) {
  require_class(fit, "markpy_fit")
  python_member(fit, "abundance", options = list(by = by))
}

derived <- function(fit, what, scale = "identity") {
  require_class(fit, "markpy_fit")
  if (is.function(what)) what <- callable_from_python(what) else require_text(what)
  python_member(fit, "derived", what, scale)
}

# An R error must not unwind through Python, so it goes back as a message.
callable_from_python <- function(of_reals) {
  force(of_reals)
  function(reals) {
    tryCatch(
      {
        value <- of_reals(lapply(reals, as.double))
        if (!is.numeric(value) || length(value) == 0 || anyNA(value)) {
          stop("it must return numbers, and none of them NA")
        }
        pack_numbers("double", value)
      },
      error = function(error) {
        list(error = paste0(
          "The function failed: ", conditionMessage(error), ". It is given a list of each ",
          "parameter's estimates: ", toString(sprintf("%s (%d)", names(reals), lengths(reals))), "."
        ))
      }
    )
  }
}

average <- function(table, parameter = NULL, newdata = NULL) {
  require_class(table, "markpy_table")
  python_member(table, "average", parameter, checked_newdata(newdata))
}
