library(testthat)
library(sdformula)

test_check("sdformula")
