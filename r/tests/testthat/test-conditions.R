advice_with <- function(variables) {
  in_fresh_r(quote(tryCatch(
    markpy::example_data("dipper"),
    markpy_not_installed = function(error) cat("Advice:", conditionMessage(error))
  )), variables)
}

# A module that hides the real markpy.
advice_with_module <- function(source) {
  folder <- withr::local_tempdir()
  writeLines(source, file.path(folder, "markpy.py"))
  advice_with(c(PYTHONPATH = folder, RETICULATE_PYTHON = reticulate::py_config()$python))
}

test_that("without Python, the error says how to install", {
  advice <- advice_with(c(RETICULATE_PYTHON = file.path(tempdir(), "no-python")))
  expect_match(advice, "Advice: R could not start Python")
  expect_match(advice, "RETICULATE_PYTHON=/path/to/that/python")
})

skip_without_markpy()

test_that("without markpy, the error says which Python was tried", {
  advice <- advice_with_module("raise ModuleNotFoundError('No module named markpy')")
  expect_match(advice, "Advice: R uses the Python at .*, which cannot import markpy")
  expect_match(advice, "pip install")
})

test_that("another project's markpy is recognised", {
  expect_match(advice_with_module("pass"), "not the capture-recapture package")
})

test_that("markpy's error is an R error with the same words and no traceback", {
  error <- tryCatch(fit(phi ~ flod, data = example_data("dipper")), error = identity)
  expect_s3_class(error, "markpy_error")
  expect_match(conditionMessage(error), "^There is no variable 'flod'. Did you mean 'flood'?")
  expect_null(error$traceback)
})

test_that("markpy's warning is an R warning each time, and the result still comes", {
  twice_caught <- data.frame(id = c(1, 1, 1, 2, 2), time = c(1, 1, 2, 2, 3))
  for (attempt in 1:2) {
    expect_warning(data <- read(twice_caught), "once", class = "markpy_warning")
    expect_equal(as.data.frame(data)$ch, c("110", "011"))
  }
})

test_that("any other exception keeps its traceback", {
  error <- tryCatch(call_method(example_data("dipper"), "m_array", 1, 2, 3), error = identity)
  expect_s3_class(error, "markpy_error")
  expect_match(error$traceback, "TypeError")
})
