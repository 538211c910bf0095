skip_without_markpy()

dipper <- example_data("dipper")
table <- select(dipper, list(phi = c(~1, ~time, ~flood), p = ~1))

test_that("right-hand sides are combined and ranked", {
  rows <- as.data.frame(table)
  expect_equal(rows$model, c("phi ~ flood, p ~ 1", "phi ~ 1, p ~ 1", "phi ~ time, p ~ 1"))
  expect_identical(rows$n_params, c(3L, 2L, 7L))
  expect_near(rows$aicc, c(666.16, 670.87, 674.00), 0.005)
  expect_near(AIC(table)$AIC, c(666.10, 670.84, 673.73), 0.005)
  expect_equal(nrow(coef(table)), 3 + 2 + 7)
  expect_equal(nobs(table), 426)
  expect_output(print(table), "ranked by AICc")
})

test_that("a model is found by its rank from 1, or by its formula", {
  expect_equal(table[[1]]$formula, best(table)$formula)
  expect_equal(table[[3]]$n_params, 7)
  expect_equal(table[[phi ~ time]]$n_params, 7)
  expect_refusal(table[[0]], "from 1 to 3")
  expect_refusal(head(table), "as.data.frame(table)")
  expect_refusal(vcov(table), "best(table)")
  expect_equal(names(compare(as.list(table)[2:3])), names(table)[2:3])
})

test_that("whole models keep their names", {
  named <- select(dipper, list(null = phi ~ 1, floods = c(phi ~ flood, p ~ 1)))
  expect_equal(names(named), c("floods", "null"))
  expect_equal(names(compare(a = named[["null"]], b = named[["floods"]])), c("b", "a"))
})

test_that("predictions are averaged by weight", {
  newdata <- list(time = 1982, flood = 1)
  each <- vapply(as.list(table), function(fit) predict(fit, newdata)$estimate, 0)
  expect_near(predict(table, newdata)$estimate, sum(each * as.data.frame(table)$weight), 1e-8)
})

test_that("a model that fails stays in the table", {
  expect_warning(
    partial <- select(dipper, list(phi ~ 1, phi ~ rain)), "1 of 2 models failed",
    class = "markpy_warning"
  )
  expect_match(as.data.frame(partial)$status[2], "no variable 'rain'")
  expect_null(as.list(partial)[[2]])
})

test_that("all_subsets keeps an interaction only with its margins", {
  expect_setequal(all_subsets(~ a * b), c("1", "a", "b", "a + b", "a + b + a:b"))
})

test_that("the tests of fit give a c-hat, which widens errors", {
  tests <- goodness_of_fit(example_data("simulated-birds"))
  overall <- subset(as.data.frame(tests), test == "overall" & group == "all")
  expect_near(c(overall$statistic, overall$df), c(47.853, 37), 1e-3)
  expect_equal(tests$c_hat, overall$statistic / overall$df)
  expect_equal(vcov(with_c_hat(best(table), tests)), vcov(best(table)) * tests$c_hat)
  expect_output(print(with_c_hat(table, 2)), "QAICc")
})

test_that("with_c_hat takes the result of overdispersion", {
  general <- fit(phi ~ sex, data = example_data("simulated-birds"))
  estimate <- overdispersion(general, "fletcher")
  expect_near(with_c_hat(general, estimate)$c_hat, 1.0431, 1e-3)
})
