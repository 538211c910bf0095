# From a parameter's cells and formula to its real values. Both live engines use this.

inverse_links <- list(
  logit = plogis, probit = pnorm, log = exp, identity = identity, mlogit = exp,
  sin = function(eta) (sin(eta) + 1) / 2,
  loglog = function(eta) exp(-exp(-eta)),
  cloglog = function(eta) -expm1(-exp(eta))
)

# Adds `x`, an orthogonal basis of R's model matrix, so that no covariate's units slow the fit.
with_design <- function(part) {
  cells <- part$cells
  part$fixed <- rep(NA_real_, nrow(cells))
  for (at in seq_along(part$conditions)) {
    picked <- rep_len(eval(str2lang(part$conditions[at]), cells), nrow(cells))
    part$fixed[which(picked)] <- part$values[at]
  }
  free <- is.na(part$fixed)
  frame <- model.frame(as.formula(part$formula), cells, na.action = na.pass)
  for (name in names(frame)) { # model.matrix refuses a factor with one level
    if (is.character(frame[[name]])) frame[[name]] <- factor(frame[[name]])
    if (nlevels(frame[[name]]) == 1) levels(frame[[name]])[2] <- "none"
  }
  columns <- model.matrix(attr(frame, "terms"), frame)[free, , drop = FALSE]
  part$offset <- if (is.null(model.offset(frame))) numeric(nrow(cells)) else model.offset(frame)
  parts <- qr(columns, tol = 1e-9)
  part$x <- matrix(0, nrow(cells), parts$rank)
  part$start <- numeric(0)
  if (parts$rank) {
    basis <- qr.Q(parts)[, seq_len(parts$rank), drop = FALSE]
    size <- sqrt(sum(free) / parts$rank) * part$unit
    part$x[free, ] <- basis * size
    part$start <- drop(crossprod(basis, part$typical - part$offset[free])) / size
  }
  part
}

with_designs <- function(parts) {
  parts <- lapply(parts, with_design)
  owner <- rep(names(parts), sapply(parts, function(part) ncol(part$x)))
  for (name in names(parts)) parts[[name]]$at <- which(owner == name)
  parts
}

predictor <- function(part, beta) drop(part$x %*% beta[part$at]) + part$offset

# `index` has the shape of the parameter's table. 0 marks a reference cell, or one never read.
real_table <- function(part, beta) {
  free <- is.na(part$fixed)
  real <- ifelse(free, inverse_links[[part$link]](predictor(part, beta)), part$fixed)
  spread <- function(values) array(c(0, values)[part$index + 1], dim(part$index))
  if (is.null(part$reference)) return(spread(real))
  by_row <- function(table) as.vector(rowSums(table, dims = length(dim(table)) - 1))
  if (part$link != "mlogit") return(spread(real) + part$reference * (1 - by_row(spread(real))))
  odds <- spread(real * free) + part$reference
  set <- spread(real * !free)
  set + (1 - by_row(set)) * odds / by_row(odds)
}

# What the comparison needs: linear predictors, and the probed real values with their errors.
findings <- function(parts, beta, neg2lnl, hessian) {
  probed <- function(beta) unlist(lapply(parts, function(part) real_table(part, beta)[part$probes]))
  slopes <- matrix(sapply(seq_along(beta), function(at) {
    step <- replace(0 * beta, at, 1e-5)
    (probed(beta + step) - probed(beta - step)) / 2e-5
  }), ncol = length(beta))
  curves <- eigen((hessian + t(hessian)) / 2, symmetric = TRUE)
  kept <- curves$values > 1e-3 # the others are confounded or on a boundary
  root <- sweep(curves$vectors[, kept, drop = FALSE], 2, sqrt(curves$values[kept]), "/")
  list(
    neg2lnl = neg2lnl, columns = length(beta), curved = sum(kept),
    predictors = lapply(parts, predictor, beta),
    estimate = probed(beta), se = sqrt(rowSums((slopes %*% root)^2))
  )
}
