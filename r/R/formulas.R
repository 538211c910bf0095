# R's formulas as the text that markpy reads.

# Formulas, text, and lists of either, as a statement each. In `phi = ~ time` the name is the
# left-hand side.
statement_texts <- function(x) {
  if (is.language(x)) return(language_text(x))
  if (is.character(x) && !anyNA(x)) return(unname(x))
  if (!is.list(x) || is.data.frame(x)) {
    fail(
      "A model is made of formulas such as phi ~ time, and text such as \"p[time == 3] = 0\". ",
      "This one holds ", if (is.character(x)) "NA" else paste("a", class(x)[1]), "."
    )
  }
  texts <- lapply(x, statement_texts)
  is_named_side <- has_name(x) & vapply(x, is_one_sided, logical(1))
  texts[is_named_side] <- paste(names(x)[is_named_side], sub("^~", "~ ", texts[is_named_side]))
  as.character(unlist(texts))
}

# A comment runs to the end of its line, so it would swallow statements that followed a comma.
joined <- function(statements) {
  paste(statements, collapse = if (any(grepl("#", statements, fixed = TRUE))) "\n" else ", ")
}

# For options such as subset = ~ species == "DM".
expression_text <- function(x) {
  text <- language_text(x)
  if (is_one_sided(x)) sub("^~", "", text) else text
}

is_one_sided <- function(x) is.call(x) && identical(x[[1]], quote(`~`)) && length(x) == 2

is_assignment <- function(x) is.call(x) && identical(x[[1]], quote(`<-`))

language_text <- function(x) {
  if (inherits(x, "formula")) check_names_in_workspace(x)
  # R's usual 15 digits keep 0.1 as it was typed. A computed number may need all 17.
  digits <- if (needs_all_digits(x)) "digits17"
  lines <- deparse(x, width.cutoff = 500, backtick = TRUE, control = digits)
  with_letters_restored(paste(trimws(lines), collapse = " "))
}

needs_all_digits <- function(x) {
  if (is.call(x)) return(any(vapply(as.list(x), needs_all_digits, logical(1))))
  if (!is.double(x)) return(FALSE)
  numbers <- unclass(x)[is.finite(x)]
  any(as.double(sprintf("%.15g", numbers)) != numbers)
}

# Where the locale lacks a letter, deparse() writes its number, as in <U+00E9>.
with_letters_restored <- function(text) {
  found <- gregexpr("<U\\+[0-9A-F]{4,8}>", text)
  numbers <- strtoi(gsub("[<U+>]", "", regmatches(text, found)[[1]]), base = 16)
  regmatches(text, found) <- list(intToUtf8(numbers, multiple = TRUE))
  text
}
