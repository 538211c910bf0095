# Packs R's values for inst/python/markpy_for_r/from_r.py, which says why reticulate does not.

to_python <- function(x) {
  if (is.null(x)) return(list(kind = "null"))
  if (inherits(x, "markpy_object")) return(list(kind = "object", handle = handle_of(x)))
  if (is.raw(x)) return(list(kind = "bytes", bytes = x))
  if (is.function(x)) return(list(kind = "function", "function" = x))
  if (is.language(x)) return(to_python(expression_text(x)))
  if (is.data.frame(x)) return(pack_frame(x))
  if (is.matrix(x)) return(to_python(lapply(seq_len(nrow(x)), function(row) I(x[row, ]))))
  if (is.list(x) && !inherits(x, "POSIXlt")) return(pack_list(x))
  is_scalar <- length(x) == 1 && !inherits(x, "AsIs")
  list(kind = if (is_scalar) "scalar" else "vector", column = pack_column(x, "An argument"))
}

pack_list <- function(x) {
  items <- unname(lapply(x, to_python))
  if (is.null(names(x))) return(list(kind = "list", items = items))
  if (!all(has_name(x))) {
    fail("Name every item of this list, or none. Item ", which(!has_name(x))[1], " has no name.")
  }
  if (anyDuplicated(names(x))) {
    fail("'", names(x)[anyDuplicated(names(x))], "' is given twice. Remove or rename one.")
  }
  list(kind = "dict", names = as.list(as_utf8(names(x), "A name")), items = items)
}

pack_frame <- function(frame) {
  columns <- plain_columns(frame)
  places <- sprintf("The column '%s'", names(columns))
  list(
    kind = "frame",
    names = as.list(as_utf8(as.character(names(columns)), "A column's name")),
    columns = unname(Map(pack_column, columns, places)),
    rows = pack_column(attr(frame, "row.names"), "A row's name")
  )
}

# A matrix y inside a data frame becomes y.1, y.2 and so on. That of scale() has just one column.
plain_columns <- function(frame) {
  parts <- Map(function(column, name) {
    if (!is.matrix(column)) return(stats::setNames(list(column), name))
    numbers <- seq_len(ncol(column))
    names <- if (ncol(column) == 1) name else paste0(name, ".", numbers)
    stats::setNames(lapply(numbers, function(number) column[, number]), names)
  }, as.list(frame), names(frame))
  do.call(c, unname(parts))
}

pack_column <- function(x, place) {
  if (is.factor(x)) return(pack_factor(x, place))
  if (inherits(x, "Date")) return(pack_numbers("time", floor(unclass(x)) * SECONDS_PER_DAY))
  if (inherits(x, "POSIXt")) return(pack_numbers("time", clock_seconds(x)))
  if (inherits(x, "hms")) return(pack_column(as.character(x), place))
  if (inherits(x, "integer64")) return(pack_numbers("integer64", x))
  if (is.character(x)) {
    texts <- as_utf8(as.vector(unclass(x)), place)
    is_missing <- is.na(texts)
    texts[is_missing] <- ""
    return(list(kind = "text", texts = as.list(texts), is_missing = as.raw(is_missing)))
  }
  if (!typeof(x) %in% c("logical", "integer", "double")) {
    fail(
      place, " is of type ", typeof(x), ", which markpy cannot take. Leave it out, or make it ",
      "numbers, text, a factor, dates, or TRUE and FALSE."
    )
  }
  pack_numbers(typeof(x), x)
}

pack_factor <- function(x, place) {
  if (anyNA(levels(x))) {
    fail(place, " has NA as a level. Give that level a name, or make it missing with factor().")
  }
  levels <- as.list(as_utf8(levels(x), place))
  c(pack_numbers("factor", x), list(levels = levels, ordered = is.ordered(x)))
}

pack_numbers <- function(kind, x) {
  list(kind = kind, numbers = writeBin(as.double(unclass(x)), raw()))
}

SECONDS_PER_DAY <- 24 * 60 * 60

# The time as R prints it, in its own zone, so that a capture stays on its calendar day.
clock_seconds <- function(x) {
  clock <- as.POSIXlt(x)
  unclass(as.Date(clock)) * SECONDS_PER_DAY + clock$hour * 3600 + clock$min * 60 + clock$sec
}

as_utf8 <- function(texts, place) {
  # In these locales, text of no stated encoding is UTF-8 or a mistake. enc2utf8() would hide
  # the mistake, and in the C locale it would spell out the bytes of sound text.
  if (l10n_info()$`UTF-8` || Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")) {
    is_unstated <- Encoding(texts) == "unknown"
    if (any(is_unstated)) Encoding(texts[is_unstated]) <- "UTF-8"
  }
  texts <- enc2utf8(texts)
  if (!all(validUTF8(texts))) {
    fail(
      place, " has text in an unknown encoding, at position ", which(!validUTF8(texts))[1],
      ". Read the file again with its encoding, such as fileEncoding = \"latin1\"."
    )
  }
  texts
}

# R cannot tell one number from a list of one. These options are lists even then.
LIST_OPTIONS <- c("breaks", "intervals", "start")
# Names on these mean nothing: they come from functions such as quantile() and diff().
UNNAMED_OPTIONS <- c("breaks", "intervals", "occasions", "c_hat")

# Keyword arguments. One that is NULL takes Python's default.
as_options <- function(options) {
  if (!all(has_name(options))) {
    fail("Every option needs its name, as in groups = \"sex\". One here has none.")
  }
  options <- Filter(Negate(is.null), options)
  stats::setNames(Map(as_option, options, names(options)), as.character(names(options)))
}

as_option <- function(value, name) {
  if (name == "c_hat" && is.list(value) && !is.null(value[["c_hat"]])) return(value[["c_hat"]])
  if (!is.atomic(value) || is.matrix(value)) return(value)
  if (!is.null(names(value)) && !name %in% UNNAMED_OPTIONS) return(as.list(value))
  if (name %in% LIST_OPTIONS) I(value) else value
}
