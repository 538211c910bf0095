# Runs a translated model as far as MARK's input, and reads RMark's design back.

rmark_design <- function(script) {
  # RMark looks its own tables up on the search path.
  library(RMark)
  made <- new.env(parent = globalenv())
  eval(parse(text = script), made)
  made$model <- RMark::make.mark.model(made$processed, made$ddl, parameters = made$parameters)
  made
}

# RMark heeds MarkPath on Windows alone. Elsewhere it calls `mark`.
mark_is_installed <- function() {
  if (nzchar(Sys.which("mark"))) return(TRUE)
  folders <- c(get0("MarkPath", globalenv()), "C:/Program Files/Mark", "C:/Program Files (x86)/Mark")
  programs <- outer(folders, c("mark.exe", "mark32.exe", "mark64.exe"), file.path)
  .Platform$OS.type == "windows" && any(file.exists(programs))
}

# Returns RMark's error, if any. markpy reads the output itself, so that need not be the end.
run_mark <- function(made) {
  failure <- tryCatch({
    RMark::run.mark.model(made$model, prefix = "check")
    "RMark gave no error"
  }, error = conditionMessage)
  outputs <- list.files(pattern = "[.]out$")
  if (length(outputs)) file.rename(outputs[1], "check.out")
  failure
}

rmark_rows <- function(made, name, wanted, places) {
  d <- made$d <- made$ddl[[name]]
  ours <- wanted[names(places)]
  theirs <- lapply(places, function(place) eval(parse(text = place), made))
  for (group in names(made$processed$group.covariates)) {
    ours[[group]] <- as.character(made$animals[[group]][wanted$record])
    theirs[[group]] <- as.character(d[[group]])
  }
  if ("cohort" %in% names(d) && "marked" %in% names(wanted)) {
    ours$marked <- wanted$marked
    theirs$marked <- findInterval(as.numeric(as.character(d$cohort)) * (1 + 1e-12), made$times)
  }
  key <- function(columns) do.call(paste, unname(as.list(columns)))
  row <- match(key(ours), key(theirs))
  if (anyNA(row)) stop("RMark's design data lack a cell of ", name)
  entries <- as.matrix(made$model$design.matrix)[d$model.index[row], , drop = FALSE]
  kinds <- setdiff(unique(as.vector(entries)), "0")
  fixed <- made$model$fixed
  list(
    data = d[row, intersect(names(d), c("time", "Time", "age", "Age", "cohort", "Cohort")), drop = FALSE],
    entries = matrix(match(entries, kinds, 0L), nrow(entries)),
    kinds = as.character(kinds),
    fixed = as.numeric(c(fixed$value, NA)[match(d$model.index[row], fixed$index)])
  )
}
