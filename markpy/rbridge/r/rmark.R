# Runs a translated model as far as MARK's input, and reads RMark's design back.

rmark_design <- function(script) {
  # RMark looks its own tables up on the search path.
  library(RMark)
  made <- new.env(parent = globalenv())
  eval(parse(text = script), made)
  made$model <- RMark::make.mark.model(made$processed, made$ddl, parameters = made$parameters)
  made
}

mark_is_installed <- function() {
  folders <- c(get0("MarkPath", globalenv()), "C:/Program Files/Mark", "C:/Program Files (x86)/Mark")
  any(file.exists(outer(folders, c("mark", "mark.exe", "mark64.exe"), file.path)))
}

run_mark <- function(made) {
  # markpy reads the output file itself, so it does not matter if RMark cannot.
  try(RMark::run.mark.model(made$model, prefix = "check"), silent = TRUE)
  file.rename(list.files(pattern = "[.]out$")[1], "check.out")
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
