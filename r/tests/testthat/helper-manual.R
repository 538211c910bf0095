# Runs the `r` blocks of a Markdown page. A `text` block straight after one is its output.

BLOCK_AND_OUTPUT <- "(?s)```r\n(.*?)```\n(\n```text\n.*?```\n)?"

# The page as it would be with each block's present output.
page_with_outputs <- function(page) {
  force(page)
  withr::local_dir(withr::local_tempdir())
  withr::local_options(width = 100)
  withr::local_pdf(NULL)
  workspace <- new.env(parent = globalenv())
  found <- gregexpr(BLOCK_AND_OUTPUT, page, perl = TRUE)
  codes <- sub(BLOCK_AND_OUTPUT, "\\1", regmatches(page, found)[[1]], perl = TRUE)
  regmatches(page, found) <- list(vapply(codes, block_with_output, "", workspace))
  page
}

block_with_output <- function(code, workspace) {
  show_warning <- function(warning) {
    writeLines(strwrap(paste("Warning:", conditionMessage(warning)), 100))
    invokeRestart("muffleWarning")
  }
  printed <- utils::capture.output(withCallingHandlers(
    invisible(source(exprs = parse(text = code), local = workspace, print.eval = TRUE)),
    warning = show_warning
  ))
  lines <- paste0(trimws(printed, "right"), "\n", collapse = "")
  paste0("```r\n", code, "```\n", if (length(printed) > 0) paste0("\n```text\n", lines, "```\n"))
}

read_page <- function(path) paste0(readLines(path, encoding = "UTF-8"), "\n", collapse = "")

update_page <- function(path) {
  writeLines(page_with_outputs(read_page(path)), path, sep = "", useBytes = TRUE)
}

DECIMAL <- "-?[0-9]+\\.[0-9]+(e[-+][0-9]+)?"

# Spacing and decimals are left out, since another machine may round differently.
words_of <- function(page) {
  gsub(" +", " ", gsub(DECIMAL, " # ", strsplit(page, "\n")[[1]]))
}

decimals_of <- function(page) regmatches(page, gregexpr(DECIMAL, page))[[1]]

# The decimals shown that are off by more than their last digit, or the optimiser's noise.
stale_decimals <- function(shown, printed) {
  last_digit <- 10^-nchar(sub(".*\\.", "", shown))
  shown[abs(as.double(shown) - as.double(printed)) > 1.001 * pmax(last_digit, 1e-4)]
}
