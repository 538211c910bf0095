# One model, and R's usual methods for it.

fit <- function(..., data) {
  refuse_options_of_read(substitute(list(...)))
  given <- with_assignments_quoted(...)
  if (missing(data)) {
    at <- which(!has_name(given) & vapply(given, is_data, logical(1)))
    if (length(at) != 1) fail("Say which data to fit, as in fit(phi ~ time, data = voles).")
    data <- given[[at]]
    given <- given[-at]
  }
  is_statement <- !has_name(given) | vapply(given, is.call, logical(1))
  statements <- given[is_statement]
  if (any(!has_name(statements) & vapply(statements, is_one_sided, logical(1)))) {
    fail("A formula needs its parameter on the left, as in phi ~ time.")
  }
  formula <- joined(statement_texts(statements))
  with_workspace_advice(
    python_function("fit", formula, as_data(data), options = given[!is_statement]),
    statements
  )
}

# As list(...). But `late <- Time > 2` names a variable of the model, so R must not run it.
with_assignments_quoted <- function(...) {
  given <- as.list(substitute(list(...)))[-1]
  is_quoted <- !has_name(given) & vapply(given, is_assignment, logical(1))
  for (position in which(!is_quoted)) given[position] <- list(...elt(position))
  given
}

summary.markpy_fit <- function(object, ...) {
  result <- NextMethod()
  is_parametric <- !is.null(object$n_params)
  if (is_parametric) result$coefficients <- coefficient_table(object)
  result
}

coef.markpy_fit <- function(object, ...) {
  refuse_extras(...)
  python_member(object, "params")
}

# Other packages pass `complete`. Every coefficient is always there.
vcov.markpy_fit <- function(object, complete = TRUE, ...) {
  refuse_extras(...)
  as.matrix(python_member(object, "cov_params"))
}

confint.markpy_fit <- function(object, parm, level = 0.95, ...) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    fail("level must lie between 0 and 1, such as 0.95.")
  }
  limits <- as.matrix(python_member(object, "conf_int", 1 - level, options = list(...)))
  tails <- 100 * c(1 - level, 1 + level) / 2
  colnames(limits) <- paste(format(tails, trim = TRUE, scientific = FALSE, digits = 3), "%")
  if (missing(parm)) return(limits)
  known <- if (is.numeric(parm)) abs(parm) <= nrow(limits) else parm %in% rownames(limits)
  if (!all(known)) {
    fail("There is no coefficient ", parm[!known][1], ". They are: ", toString(rownames(limits)), ".")
  }
  limits[parm, , drop = FALSE]
}

logLik.markpy_fit <- function(object, ...) {
  refuse_extras(...)
  n_params <- python_member(object, "n_params") # which says why, if the model has no such count
  structure(python_member(object, "llf"), df = n_params, nobs = nobs(object), class = "logLik")
}

# step() and its like pass `use.fallback`.
nobs.markpy_fit <- function(object, ...) {
  if (is.null(object$n_effective)) {
    fail("A fit with nonparametric baselines has no effective sample size. See data$n_animals.")
  }
  object$n_effective
}

AIC.markpy_fit <- function(object, ..., k = 2) {
  require_same_data(object, ...)
  NextMethod()
}

BIC.markpy_fit <- function(object, ...) {
  require_same_data(object, ...)
  NextMethod()
}

# R would list any fits side by side, such as one whose likelihood includes the masses and one
# whose likelihood does not. compare() refuses those.
require_same_data <- function(...) {
  if (...length() > 1) compare(unname(list(...)), c_hat = 1)
}

predict.markpy_fit <- function(object, newdata = NULL, parameter = "phi", type = "response", ...) {
  refuse_extras(...)
  require_text(parameter)
  require_real_scale(type)
  python_member(object, "predict", parameter, checked_newdata(newdata))
}

# Users of glm() write type = "response" by habit.
require_real_scale <- function(type) {
  if (!identical(type, "response")) {
    fail("Predictions are on the real scale, which is type = \"response\". See coef() for the link.")
  }
}

checked_newdata <- function(newdata) {
  if (!is.null(newdata) && !(is.list(newdata) && all(has_name(newdata)))) {
    fail(
      "newdata must be a data frame or a named list, such as list(mass = c(30, 50)). To choose ",
      "the parameter, write parameter = \"p\"."
    )
  }
  newdata
}

as.data.frame.markpy_fit <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(real(x), row.names = row.names)
}
