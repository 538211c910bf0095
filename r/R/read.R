# Encounter data.

# These take a column's name or a condition on the rows.
CONDITION_OPTIONS <- c("subset", "released", "detected", "dead")

read <- function(source, ...) {
  options <- tryCatch(list(...), error = function(error) {
    fail(
      "R could not work out an option: ", conditionMessage(error), ". Put a column's name in ",
      "quotes, and start a condition with ~, as in subset = ~ species == \"DM\"."
    )
  })
  for (name in intersect(names(options), CONDITION_OPTIONS)) {
    if (is.logical(options[[name]]) || is.numeric(options[[name]])) {
      fail(
        name, " takes a column's name or a condition, and not the values themselves. Write it ",
        "as in ", name, " = ~ fate != \"died\"."
      )
    }
  }
  if (is.matrix(source)) source <- as.data.frame(source)
  if (is.character(source)) source <- path.expand(source)
  with_workspace_advice(python_function("read", source, options = options), options)
}

example_data <- function(name, raw = FALSE) {
  require_text(name)
  python_function("example", name, options = list(raw = raw))
}

is_data <- function(x) is.data.frame(x) || inherits(x, "markpy_data")

as_data <- function(data) {
  if (!is_data(data)) {
    fail(
      "The data must be a data frame or the result of read(), not a ", class(data)[1], ". ",
      "For a file, use read(\"study.csv\")."
    )
  }
  if (is.data.frame(data)) read(data) else data
}

refuse_options_of_read <- function(options) {
  misplaced <- intersect(names(options), c(CONDITION_OPTIONS, "groups", "id", "intervals"))
  if (length(misplaced) > 0) {
    fail(
      misplaced[1], " describes the data, so it is an option of read(). Pass data = read(your_data, ",
      misplaced[1], " = ...)."
    )
  }
}

as.data.frame.markpy_data <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(python_member(x, "to_frame"), row.names = row.names)
}
