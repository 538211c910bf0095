# markpy's models once more, in base R, by the forward algorithm. Each gives a value per animal.
# In `codes`, 0 is not seen, -1 not sampled, -2 seen in an unknown state, and k seen in state k.

discrete_loglike <- function(tables, study) {
  codes <- study$codes
  n <- nrow(codes)
  size <- study$states
  at <- function(name, t) matrix(array(tables[[name]], c(n, ncol(tables[[name]]), size))[, t, ], n)
  shown <- function(t) {
    chance <- outer(codes[, t], seq_len(size), "==")
    if (is.null(tables$delta)) return(chance)
    chance * at("delta", t) + (codes[, t] == -2) * (1 - at("delta", t))
  }
  alive <- matrix(0, n, size)
  dead <- loglike <- numeric(n)
  for (t in seq_len(ncol(codes))) {
    on <- study$first < t & t <= study$end
    if (any(on)) {
      stays <- alive * at("phi", t - 1)^study$intervals[t - 1]
      died <- (dead + rowSums(alive - stays)) * (codes[, t] %in% c(0, -1))
      if (!is.null(tables$psi)) {
        stays <- matrix(sapply(seq_len(size), function(to) rowSums(stays * tables$psi[, t - 1, , to])), n)
      }
      p <- at("p", t - 1)
      stays <- stays * (p * shown(t) + (codes[, t] == 0) * (1 - p) + (codes[, t] == -1))
      total <- (rowSums(stays) + died)[on]
      alive[on, ] <- stays[on, ] / total
      dead[on] <- died[on] / total
      loglike[on] <- loglike[on] + log(total)
    }
    new <- study$first == t
    start <- (shown(t) * if (is.null(tables$pi)) 1 else at("pi", t))[new, , drop = FALSE]
    alive[new, ] <- start / rowSums(start)
    loglike[new] <- log(rowSums(start))
  }
  loglike
}

# A table's rows are each animal's measured value, and then each kind of animal's grid.
drift_loglike <- function(tables, study) {
  grid <- study$grid
  n <- nrow(study$codes)
  loglike <- numeric(n)
  for (kind in seq_len(max(study$kind))) {
    who <- which(study$kind == kind)
    nodes <- n + (kind - 1) * length(grid) + seq_along(grid)
    z <- study$z[who, , drop = FALSE]
    spread <- matrix(0, length(who), length(grid))
    exact <- dead <- numeric(length(who))
    for (t in seq_len(ncol(z) - 1)) {
      exact[study$first[who] == t] <- 1
      on <- which(study$first[who] <= t & t < study$end[who])
      if (!length(on)) next
      span <- study$intervals[t]
      value <- function(name, rows) tables[[name]][rows, t]
      own <- who[on]
      lives <- spread[on, , drop = FALSE] * rep(value("phi", nodes)^span, each = length(on))
      lives_own <- exact[on] * value("phi", own)^span
      died <- dead[on] + rowSums(spread[on, , drop = FALSE] - lives) + exact[on] - lives_own
      step <- function(to) {
        outer(seq_along(grid), to, function(g, to) {
          dnorm(to, grid[g] + value("drift", nodes)[g] * span, sqrt(value("variance", nodes)[g] * span))
        })
      }
      from <- which(lives_own > 0)
      mean <- (z[on, t] + value("drift", own) * span)[from]
      sd <- sqrt(value("variance", own) * span)[from]
      code <- study$codes[own, t + 1]
      measured <- !is.na(z[on, t + 1])
      point <- numeric(length(on))
      point[measured] <- rowSums(lives[measured, , drop = FALSE] * t(step(z[on, t + 1][measured])))
      point[from] <- point[from] + lives_own[from] * dnorm(z[on, t + 1][from], mean, sd)
      point <- ifelse(measured, point * value("p", own), 0)
      moved <- lives %*% step(grid)
      moved[from, ] <- moved[from, ] + lives_own[from] * dnorm(outer(-mean, grid, "+") / sd) / sd
      p <- value("p", nodes)
      moved <- moved * diff(grid[1:2]) * (outer(code > 0 & !measured, p) + outer(code == 0, 1 - p) + (code == -1))
      died <- died * (code <= 0)
      total <- rowSums(moved) + point + died
      spread[on, ] <- moved / total
      exact[on] <- point / total
      dead[on] <- died / total
      loglike[own] <- loglike[own] + log(total) - ifelse(measured & study$is_log, z[on, t + 1], 0)
    }
  }
  loglike
}

fit_in_base_r <- function(parts, study) {
  parts <- with_designs(parts)
  loglike <- if (is.null(study$grid)) discrete_loglike else drift_loglike
  impossible <- 1e3 * sum(study$freq) * ncol(study$codes)
  loss <- function(beta) {
    tables <- lapply(parts, real_table, beta)
    chances <- unlist(tables[setdiff(names(tables), c("drift", "variance"))], use.names = FALSE)
    if (anyNA(chances) || min(chances) < 0 || max(chances) > 1 + 1e-12) return(impossible)
    value <- -sum(study$freq * loglike(tables, study))
    if (is.finite(value)) value else impossible
  }
  start <- unlist(lapply(parts, `[[`, "start"), use.names = FALSE)
  control <- list(factr = 1e4, lmm = 30, maxit = 500, ndeps = rep(1e-5, length(start)))
  control$parscale <- rep(sqrt(length(start) / sum(study$freq)), length(start))
  best <- optim(start, loss, method = "L-BFGS-B", control = control)
  findings(parts, best$par, 2 * best$value, optimHess(best$par, loss))
}
