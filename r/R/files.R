# Tables for a paper, the report, and files that Python can open too.

export <- function(x, path) {
  require_text(path)
  # Row numbers are not part of a table. Row names are.
  if (is.data.frame(x) && !is.character(attr(x, "row.names"))) row.names(x) <- NULL
  python_function("export", x, path.expand(path))
  invisible(path)
}

report <- function(table, path) {
  require_class(table, "markpy_table")
  require_text(path)
  python_member(table, "report", path.expand(path))
  invisible(path)
}

save_result <- function(x, path) {
  require_class(x, c("markpy_fit", "markpy_table"))
  require_text(path)
  python_member(x, "save", path.expand(path))
  invisible(path)
}

load_result <- function(path) {
  require_text(path)
  python_function("load", path.expand(path))
}
