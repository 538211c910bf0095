# A fit by the package marked. Its own likelihood, optimiser and Hessian take R's model matrix.

fit_in_marked <- function(parts, study) {
  library(marked)
  # It compiles its multistate model, once for each working folder.
  before <- setwd(tempdir())
  on.exit(setwd(before))
  find_shared_files()
  parts <- with_designs(parts)
  moves <- !is.null(parts$psi)
  called <- if (moves) c(phi = "S", p = "p", psi = "Psi") else c(phi = "Phi", p = "p")
  animals <- data.frame(ch = study$histories, freq = study$signed, animal = seq_along(study$signed))
  labels <- LETTERS[seq_len(study$states)]
  processed <- marked::process.data(
    animals, model = if (moves) "MSCJS" else "CJS", time.intervals = study$intervals,
    strata.labels = if (moves) labels
  )
  ddl <- marked::make.design.data(processed)
  formulas <- starts <- list()
  for (name in names(called)) {
    part <- parts[[name]]
    d <- ddl[[called[name]]]
    place <- cbind(processed$data$animal[as.integer(d$id)], d$occ - min(d$occ) + 1)
    if (moves) place <- cbind(place, match(d$stratum, labels))
    if (name == "psi") place <- cbind(place, match(d$tostratum, labels))
    cell <- array(part$index, dim(part$index)[seq_len(ncol(place))])[place] + 1
    columns <- paste0("x", seq_len(ncol(part$x)))
    d[columns] <- rbind(0, part$x)[cell, , drop = FALSE]
    d$fix <- c(NA, part$fixed)[cell]
    if (name == "psi") d$fix[part$reference[place] == 1] <- 1
    if (all(is.na(d$fix))) d$fix <- NULL
    ddl[[called[name]]] <- d
    formulas[[called[name]]] <- list(formula = reformulate(columns, intercept = FALSE))
    starts[[called[name]]] <- setNames(part$start, columns)
  }
  fit <- marked::crm(
    processed, ddl, model.parameters = formulas, initial = starts, hessian = TRUE,
    method = c("nlminb", if (!moves) "BFGS"), scale = 1, use.tmb = moves, accumulate = FALSE
  )$results
  findings(parts, unlist(fit$beta[called], use.names = FALSE), fit$neg2lnl, solve(fit$beta.vcv, tol = 0))
}
