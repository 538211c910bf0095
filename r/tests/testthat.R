library(testthat)
library(markpy)

test_check("markpy")
