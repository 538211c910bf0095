skip_without_markpy()

dipper <- example_data("dipper")
table <- select(dipper, list(phi = c(~1, ~flood)))

test_that("results survive saveRDS and a restart", {
  path <- withr::local_tempfile(fileext = ".rds")
  tests <- goodness_of_fit(example_data("simulated-birds"))
  saveRDS(list(data = dipper, table = table, fit = table[[2]], tests = tests), path)
  printed <- in_fresh_r(bquote({
    kept <- readRDS(.(path))
    refit <- markpy::fit(phi ~ time, data = kept$data)
    criteria <- c(AIC(kept$fit), AIC(kept$table[[1]]), AIC(refit))
    cat(sprintf("%.2f", criteria), nrow(as.data.frame(kept$tests)))
  }))
  expect_match(printed, "670.84 666.10 673.73 11", fixed = TRUE)
})

test_that("markpy's own file holds a table", {
  path <- save_result(table, withr::local_tempfile())
  expect_equal(as.data.frame(load_result(path)), as.data.frame(table))
})

test_that("tables and the report are written", {
  written <- function(write, x, ending) {
    readLines(write(x, withr::local_tempfile(fileext = ending)), warn = FALSE)
  }
  expect_match(written(export, table, ".tex"), "666.16", all = FALSE)
  expect_match(written(export, real(table[[2]]), ".md"), "0.560", all = FALSE)
  expect_match(written(report, table, ".html"), "666.16", all = FALSE)
})

test_that("plot draws an image on R's device, and leaves its margins alone", {
  path <- withr::local_tempfile(fileext = ".pdf")
  withr::with_pdf(path, width = 3, height = 2, compress = FALSE, {
    margins <- par("mar")
    expect_invisible(plot(best(table)))
    expect_equal(par("mar"), margins)
  })
  lines <- readLines(path, warn = FALSE, skipNul = TRUE)
  expect_true(all(c("  /Width 900", "  /Height 600") %in% lines))
})

test_that("plot writes a file of the size and the parameter asked for", {
  path <- withr::local_tempfile(fileext = ".svg")
  plot(table, "phi", "flood", file = path, inches = c(4, 3))
  expect_match(readLines(path), 'width="288pt" height="216pt"', all = FALSE)
  expect_match(readLines(path), "Survival", all = FALSE)
  expect_refusal(plot(best(table), "rain", file = path), "rain")
})
