test_that("the manual's page shows what its code prints", {
  skip_without_markpy()
  path <- Sys.getenv("MARKPY_MANUAL")
  skip_unless(file.exists(path), "MARKPY_MANUAL does not name docs/from-r.md")
  shown <- read_page(path)
  printed <- page_with_outputs(shown)
  advice <- "`make -C r page` rewrites the page's outputs."
  expect_match(printed, "Drift model, by maximum likelihood")
  expect_equal(words_of(shown), words_of(printed), info = advice)
  expect_equal(stale_decimals(decimals_of(shown), decimals_of(printed)), character(), info = advice)
})

test_that("a stale output is noticed, and rounding is not", {
  page <- "```r\n1 / 4\n```\n\n```text\n[1] 0.31\n```\n\nProse.\n"
  expect_equal(page_with_outputs(page), sub("0.31", "0.25", page))
  expect_equal(stale_decimals(c("0.31", "0.26"), c("0.25", "0.25")), "0.31")
})
