skip_without_markpy()

birds <- example_data("simulated-birds", raw = TRUE)

there_and_back <- function(x) {
  markpy:::python_half()
  module <- function(name) reticulate::import(paste0("markpy_for_r.", name), convert = FALSE)
  in_python <- module("from_r")$from_r(markpy:::to_python(x))
  markpy:::from_python(reticulate::py_to_r(module("to_r")$to_r(in_python)))
}

test_that("every type of column crosses intact, with its NA", {
  frame <- data.frame(
    number = c(0.1, NA, -Inf),
    count = c(1L, NA, -3L),
    flag = c(TRUE, NA, FALSE),
    text = c("NA", NA, "\u00e9t\u00e9"),
    factor = factor(c("b", NA, "a"), c("unused", "b", "a")),
    ordered = ordered(c("low", "high", NA), c("low", "high")),
    date = as.Date(c("1969-12-31", NA, "2024-02-29")),
    time = as.POSIXct(c("2020-01-01 23:30:15", NA, "2020-06-01 00:00:00"), tz = "UTC")
  )
  expect_identical(there_and_back(frame), frame)
  expect_identical(there_and_back(frame[1, ]), frame[1, ])
})

test_that("a factor's first level is the reference", {
  by_alphabet <- coef(fit(phi ~ sex, data = birds))
  birds$sex <- factor(birds$sex, c("Male", "Female"))
  by_level <- fit(phi ~ sex, data = birds)
  expect_near(coef(by_level)[["phi:sexFemale"]], -by_alphabet[["phi:sexMale"]], 1e-5)
  expect_equal(real(by_level, "phi")$sex, c("Male", "Female"))
  expect_identical(levels(as.data.frame(read(birds))$sex), c("Male", "Female"))
})

test_that("NA is missing, and the message names the row as R prints it", {
  for (values in list(birds$mass, as.integer(birds$mass), birds$sex, birds$mass > 20)) {
    birds$x <- replace(values, 13, NA)
    expect_refusal(fit(phi ~ x, data = birds[-(1:10), ]), "'x' is missing for row 13 ")
  }
})

captures <- data.frame(
  id = c("a", "b", "a", "c", "b"),
  date = as.Date(c("2020-12-31", "2020-12-31", "2021-01-07", "2021-01-07", "2021-01-21"))
)

test_that("dates set the occasions and their intervals", {
  data <- read(captures, unit = "week")
  expect_equal(as.data.frame(data)$ch, c("110", "101", "010"))
  expect_output(print(data), "Intervals: 1, 2")
})

test_that("a late capture stays on its own calendar day", {
  captures$date <- as.POSIXct(paste(captures$date, "23:30"), tz = "America/Los_Angeles")
  data <- read(captures, continuous = TRUE, end = as.Date("2021-02-01"))
  expect_equal(format(min(as.data.frame(data)$time)), "2020-12-31 23:30:00")
})

test_that("a condition is a formula", {
  expect_equal(read(birds, subset = ~ sex == "Male")$n_animals, sum(birds$sex == "Male"))
  expect_refusal(read(birds, subset = sex == "Male"), "start a condition with ~")
  expect_refusal(read(birds, subset = birds$sex == "Male"), "not the values themselves")
})

test_that("files and matrices are read", {
  path <- withr::local_tempfile(fileext = ".csv")
  write.csv(birds, path, row.names = FALSE)
  expect_equal(as.data.frame(read(path)), as.data.frame(read(birds)))
  expect_equal(as.data.frame(read(rbind(c(1, 0, 1), c(0, 1, 1))))$ch, c("101", "011"))
})

test_that("a column that cannot cross is named", {
  birds$notes <- as.list(birds$sex)
  expect_refusal(read(birds), "The column 'notes' is of type list")
  birds$notes <- addNA(factor(birds$sex))
  expect_refusal(read(birds), "The column 'notes' has NA as a level")
})
