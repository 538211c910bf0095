# Sets of models, and the table that ranks them.

select <- function(data, models, ..., common = NULL) {
  refuse_options_of_read(substitute(list(...)))
  options <- list(..., common = if (!is.null(common)) joined(statement_texts(common)))
  formulas <- list(models, common)
  table <- with_workspace_advice(
    python_function("select", as_data(data), model_set(models), options = options),
    formulas
  )
  advice <- workspace_advice(as.data.frame(table)$status, formulas)
  if (!is.null(advice)) caution(advice)
  table
}

# An item with a left-hand side is a whole model. Any other holds a parameter's right-hand sides.
model_set <- function(models) {
  if (is.language(models)) models <- list(models)
  lapply(models, function(item) {
    texts <- statement_texts(item)
    is_whole <- is.null(names(models)) || any(grepl("^\\s*[^~[:space:]].*~", texts))
    if (is_whole) joined(texts) else as.list(texts)
  })
}

all_subsets <- function(terms) {
  if (is_one_sided(terms)) terms <- expression_text(terms)
  if (!is.character(terms)) fail("Give the terms with no left-hand side, as in ~ sex * mass.")
  python_function("all_subsets", terms)
}

compare <- function(..., criterion = "AICc", c_hat = NULL) {
  fits <- list(...)
  if (length(fits) == 1 && is.list(fits[[1]])) fits <- fits[[1]]
  for (each in fits) require_class(each, "markpy_fit")
  if (any(has_name(fits))) {
    names(fits)[!has_name(fits)] <- vapply(fits[!has_name(fits)], function(x) x$formula, "")
  }
  python_function("compare", fits, options = list(criterion = criterion, c_hat = c_hat))
}

best <- function(table) {
  require_class(table, "markpy_table")
  python_member(table, "best")
}

`[[.markpy_table` <- function(x, i, ...) {
  if (!is.numeric(i)) return(run_python("pick_model", x, joined(statement_texts(i))))
  if (length(i) != 1 || !i %in% seq_along(x)) {
    fail("Give one rank from 1 to ", length(x), ", or a model's name; not ", toString(i), ".")
  }
  run_python("pick_model", x, i - 1) # Python counts from 0
}

# head() comes here too. The weights of some rows alone would not add up to 1.
`[.markpy_table` <- function(x, ...) {
  fail(
    "A table cannot be cut with [ ]. Use table[[2]] for one model, as.data.frame(table) for its ",
    "rows and columns, or compare(as.list(table)[1:3]) to rank some of its models anew."
  )
}

length.markpy_table <- function(x) length(x$models)

names.markpy_table <- function(x) x$models

# A model that failed has no fit, and is NULL.
as.list.markpy_table <- function(x, ...) {
  has_fit <- !startsWith(as.data.frame(x)$status, "failed")
  stats::setNames(lapply(seq_along(x), function(rank) if (has_fit[rank]) x[[rank]]), names(x))
}

as.data.frame.markpy_table <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(python_member(x, "to_frame"), row.names = row.names)
}

coef.markpy_table <- function(object, ...) {
  refuse_extras(...)
  coefficient_table(object)
}

predict.markpy_table <- function(object, newdata = NULL, parameter = "phi", type = "response",
                                 ...) {
  refuse_extras(...)
  require_real_scale(type)
  average(object, parameter, newdata)
}

nobs.markpy_table <- function(object, ...) nobs(best(object))

AIC.markpy_table <- function(object, ..., k = 2) {
  refuse_extras(...)
  criterion_by_model(object, "AIC", function(fit) AIC(fit, k = k))
}

BIC.markpy_table <- function(object, ...) {
  refuse_extras(...)
  criterion_by_model(object, "BIC", BIC)
}

# In the form that AIC() gives for several fits.
criterion_by_model <- function(table, name, criterion) {
  values <- vapply(as.list(table), function(fit) if (is.null(fit)) NA else criterion(fit), 0)
  columns <- stats::setNames(list(as.data.frame(table)$n_params, unname(values)), c("df", name))
  data.frame(columns, row.names = make.unique(names(table)))
}

# These belong to one model. R's defaults would fail obscurely, so they say how to pick one.
logLik.markpy_table <- function(object, ...) require_class(object, "markpy_fit")

vcov.markpy_table <- function(object, ...) require_class(object, "markpy_fit")

confint.markpy_table <- function(object, parm, level, ...) require_class(object, "markpy_fit")
