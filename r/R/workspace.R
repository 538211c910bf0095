# R looks for a formula's names in the data and then in the workspace. markpy never looks in the
# workspace. These checks see that the difference cannot pass unnoticed.

# The names that markpy knows whatever the data hold; see docs/formulas.md.
BUILT_IN_NAMES <- c(
  "time", "Time", "occasion", "age", "Age", "cohort", "Cohort", "group", "seen_before", "seen_now",
  "stratum", "tostratum", "prevstratum", "session", "c", "mixture", "pi", "True", "False"
)

check_names_in_workspace <- function(formula) {
  for (name in intersect(workspace_variables(formula), BUILT_IN_NAMES)) {
    caution(
      "In this formula, '", name, "' is markpy's own variable, and not the R variable of that ",
      "name. If you meant yours, put it in the data under another name. If not, remove it with ",
      "rm(", name, "), or give the formula as text."
    )
  }
  for (name in called_functions(formula[[length(formula)]])) {
    if (is_users_function(name, environment(formula))) {
      fail(
        "This formula calls your own R function '", name, "', but markpy runs no R code. Work ",
        "out the values as a column of the data. If you meant markpy's function of that name, ",
        "give the formula as text."
      )
    }
  }
}

# The names on the right of these formulas for which R would find a value of the user's.
workspace_variables <- function(x) {
  if (is.list(x)) return(unique(unlist(lapply(x, workspace_variables))))
  if (!inherits(x, "formula") || is.null(environment(x))) return(character())
  Filter(function(name) {
    # An argument that the user's function was not given has no value, and getting it fails.
    value <- tryCatch(get0(name, environment(x)), error = function(error) NULL)
    !is.null(value) && is.atomic(value) && !identical(value, get0(name, baseenv()))
  }, all.vars(x[[length(x)]]))
}

called_functions <- function(x) {
  if (!is.call(x)) return(character())
  own <- if (is.name(x[[1]])) as.character(x[[1]])
  unique(c(own, unlist(lapply(as.list(x)[-1], called_functions))))
}

is_users_function <- function(name, environment) {
  found <- if (!is.null(environment)) get0(name, environment, mode = "function")
  # Packages such as Matrix make generics of base functions, outside any namespace.
  is.function(found) && !is.primitive(found) && !isS4(found) && !isNamespace(environment(found))
}

# The advice to add if one of these messages is about a variable of the workspace.
workspace_advice <- function(messages, formulas) {
  is_unknown <- function(name) any(grepl(paste0("no (variable|column) '", name, "'"), messages))
  unknown <- Filter(function(name) name == make.names(name) && is_unknown(name),
                    workspace_variables(formulas))
  if (length(unknown) == 0) return(NULL)
  paste0(
    "'", unknown[1], "' is a variable in R, and markpy looks only in the data. Add it to the ",
    "data, or write its value into the formula with bquote(), as in ",
    "bquote(phi ~ I(mass > .(", unknown[1], ")))."
  )
}

with_workspace_advice <- function(code, formulas) {
  withCallingHandlers(code, markpy_error = function(error) {
    advice <- workspace_advice(conditionMessage(error), formulas)
    if (!is.null(advice)) fail(conditionMessage(error), "\n", advice)
  })
}
