quietly <- function(name, ...) {
  # Numbers are pasted into names and into MARK's input, and designs use R's usual contrasts.
  before <- options(OutDec = ".", contrasts = c("contr.treatment", "contr.poly"))
  on.exit(options(before))
  tryCatch({
    utils::capture.output(value <- suppressMessages(suppressWarnings(get(name)(...))))
    list(value = value)
  }, error = function(error) list(failure = conditionMessage(error)))
}

# Debian's R learns these folders from its start-up script, which an embedded R never runs.
find_shared_files <- function() {
  if (dir.exists(R.home("share"))) return()
  code <- shQuote('writeLines(c(R.home("share"), R.home("include")))')
  found <- system2(file.path(R.home("bin"), "Rscript"), c("-e", code), stdout = TRUE)
  Sys.setenv(R_SHARE_DIR = found[1], R_INCLUDE_DIR = found[2])
}
