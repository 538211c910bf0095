skip_without_markpy()

dipper <- example_data("dipper")
birds <- example_data("simulated-birds")

test_that("a model may be written in several ways", {
  expected <- "phi ~ flood, p ~ 1"
  expect_equal(fit(phi ~ flood, p ~ 1, dipper)$formula, expected)
  expect_equal(fit(phi = ~flood, p = ~1, data = dipper)$formula, expected)
  expect_equal(fit(list(phi ~ flood, "p ~ 1"), data = dipper)$formula, expected)
  through_dots <- function(...) fit(..., data = dipper)
  expect_equal(through_dots(phi ~ flood, p ~ 1, start = NULL)$formula, expected)
  expect_equal(do.call(fit, list(phi ~ flood, p ~ 1, data = dipper))$formula, expected)
})

test_that("a value is fixed by text", {
  expect_equal(real(fit(phi ~ 1, "p[time == 1983] = 0.9", data = dipper), "p")$note, c("", "fixed", "", "", "", ""))
})

test_that("an assignment names a variable of the model, and none in R", {
  named <- fit(wet <- flood > 0, phi ~ wet, data = dipper)
  expect_near(named$aicc, 666.16, 0.005)
  expect_equal(names(coef(named))[2], "phi:wetTRUE")
  expect_false(exists("wet"))
})

test_that("a typed number stays as typed, and a computed one loses no digit", {
  expect_equal(fit(phi ~ I(mass > 20.1), data = birds)$formula, "phi ~ I(mass > 20.1)")
  computed <- fit(bquote(phi ~ I(mass > .(61 / 3))), data = birds)
  expect_identical(as.double(gsub("[^0-9.]", "", computed$formula)), 61 / 3)
})

test_that("the workspace is never used, or ignored, in silence", {
  limit <- 20
  expect_refusal(fit(phi ~ I(mass > limit), data = birds), "bquote(phi ~ I(mass > .(limit)))")
  log <- function(x) x
  expect_refusal(fit(phi ~ log(mass), data = birds), "your own R function 'log'")
  Time <- 6:1
  expect_warning(fit(phi ~ Time, data = dipper), "markpy's own variable", class = "markpy_warning")
})

test_that("a call that is not a model is told what is wrong", {
  expect_refusal(fit(phi ~ 1), "Say which data")
  expect_refusal(fit(~time, data = dipper), "parameter on the left")
  expect_refusal(fit(3, data = dipper), "made of formulas")
  expect_refusal(fit(phi ~ 1, data = "study.csv"), "use read(")
  expect_refusal(fit(phi ~ 1, data = dipper, groups = "sex"), "an option of read()")
})
