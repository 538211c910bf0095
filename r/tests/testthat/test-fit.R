skip_without_markpy()

dipper <- example_data("dipper")
constant <- fit(phi ~ 1, p ~ 1, data = dipper)
flood <- fit(phi ~ flood, p ~ 1, data = dipper)

# The dipper's likelihood, written out from its m-array so that it owes nothing to markpy.
dipper_loglik <- function(coefficients) {
  released <- c(22, 60, 78, 80, 88, 98)
  recaptured <- list(c(11, 2, 0, 0, 0, 0), c(24, 1, 0, 0, 0), c(34, 2, 0, 0), c(45, 1, 2), c(51, 0), 52)
  phi <- plogis(coefficients[1] + coefficients[2] * c(0, 1, 1, 0, 0, 0))
  p <- plogis(coefficients[3])
  sum(vapply(1:6, function(year) {
    chances <- cumprod(phi[year:6]) * (1 - p)^(0:(6 - year)) * p
    counts <- recaptured[[year]]
    sum(counts * log(chances)) + (released[year] - sum(counts)) * log(1 - sum(chances))
  }, 0))
}
by_optim <- optim(
  c(0, 0, 0), function(x) -dipper_loglik(x),
  method = "BFGS", hessian = TRUE, control = list(reltol = 1e-14)
)
labels <- c("phi:(Intercept)", "phi:flood", "p:(Intercept)")

test_that("coef, vcov and logLik agree with a likelihood maximised in R", {
  expect_named(coef(flood), labels)
  expect_near(coef(flood), by_optim$par, 1e-4)
  expect_equal(dimnames(vcov(flood)), list(labels, labels))
  expect_near(vcov(flood), solve(by_optim$hessian), 1e-4)
  expect_s3_class(logLik(flood), "logLik")
  expect_near(as.double(logLik(flood)), -by_optim$value, 1e-6)
})

test_that("the criteria count parameters and releases", {
  expect_equal(nobs(flood), 22 + 60 + 78 + 80 + 88 + 98)
  expect_near(AIC(flood), 2 * by_optim$value + 2 * 3, 1e-6)
  expect_near(BIC(flood), 2 * by_optim$value + log(426) * 3, 1e-6)
  expect_equal(c(flood$aic, flood$bic), c(AIC(flood), BIC(flood)))
  expect_near(flood$aicc, 666.16, 0.005)
  expect_equal(AIC(constant, flood)$df, c(2, 3))
})

test_that("confounded parameters count once, and have NA for an error", {
  general <- fit(phi ~ time, p ~ time, data = dipper)
  expect_length(coef(general), 12)
  expect_equal(attr(logLik(general), "df"), 11)
  estimates <- as.data.frame(general)
  expect_equal(which(estimates$note == "confounded"), c(6, 12))
  expect_identical(estimates$se[c(6, 12)], c(NA_real_, NA_real_))
})

test_that("confint takes parm, level and a method", {
  expect_equal(confint(flood), confint.default(flood))
  expect_equal(confint(flood, "phi:flood", 0.9), confint.default(flood, "phi:flood", 0.9))
  upper <- confint(flood, 3, method = "profile")[2]
  held <- optim(c(0, 0), function(x) -dipper_loglik(c(x, upper)), method = "BFGS")
  expect_near(held$value - by_optim$value, qchisq(0.95, 1) / 2, 1e-3)
  expect_refusal(confint(flood, "rain"), "There is no coefficient rain")
  expect_refusal(confint(flood, level = 95), "between 0 and 1")
})

test_that("predict gives a data frame on the real scale", {
  predicted <- predict(flood, data.frame(flood = c(0, 1)), type = "response")
  expect_identical(class(predicted), "data.frame")
  expect_near(predicted$estimate, plogis(cumsum(by_optim$par[1:2])), 1e-4)
  expect_near(predict(flood, parameter = "p")$estimate, plogis(by_optim$par[3]), 1e-4)
  expect_refusal(predict(flood, "p"), "parameter = \"p\"")
  expect_refusal(predict(flood, type = "link"), "real scale")
  expect_refusal(predict(flood, new_data = 1), "no use for new_data")
})

test_that("print and summary show the fit", {
  expect_output(print(flood), "-2lnL 660.10")
  expect_output(print(summary(flood)), "phi:flood +-0.5599")
  expect_equal(summary(flood)$coefficients$estimate, unname(coef(flood)))
})

test_that("a drift model from a data frame is the one that Python fits from the file", {
  voles <- example_data("simulated-voles", raw = TRUE)
  from_r <- fit(phi ~ mass + time, p ~ sex, data = voles)
  python <- reticulate::import("markpy", convert = FALSE)
  from_python <- python$fit("phi ~ mass + time, p ~ sex", python$example("simulated-voles"))
  expect_equal(from_r$family, "Drift")
  expect_near(coef(from_r), unlist(reticulate::py_to_r(from_python$params$tolist())), 1e-5)
  expect_near(as.double(logLik(from_r)), -858.4048, 1e-3)
  expect_refusal(AIC(from_r, fit(phi ~ 1, data = voles)), "likelihood")
})

test_that("derived takes an R function, and reports its error", {
  phi <- real(constant, "phi")
  squared <- derived(constant, function(real) real$phi^2)
  expect_near(c(squared$estimate, squared$se), phi$estimate * c(phi$estimate, 2 * phi$se), 1e-6)
  expect_refusal(derived(constant, function(real) stop("no luck")), "no luck")
})

test_that("abundance is summed over groups", {
  open <- fit(phi ~ 1, p ~ 1, pent ~ 1, data = example_data("simulated-birds"))
  by_sex <- abundance(open)
  expect_equal(nrow(by_sex), 16)
  expect_near(abundance(open, "time")$estimate, tapply(by_sex$estimate, by_sex$time, sum), 1e-6)
})

test_that("call_method reaches Python's other methods", {
  test <- call_method(flood, "likelihood_ratio_test", constant)
  expect_near(test[c("statistic", "df")], c(666.8377 - 660.1028, 1), 1e-3)
  expect_refusal(call_method(flood, "profil"), "Did you mean 'profile'?")
})
