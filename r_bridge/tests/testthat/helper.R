men <- nsw()
men$region <- rep_len(c(2, 7, 11), nrow(men))

# A quick test whose draws depend on every column of the design.
quick <- function(formula, data = men, ...) {
  dominance_test(formula, data, dominant = 0, n_resamples = 9, rng = 1, workers = 1, ...)
}

numbers <- function(result) {
  c(unname(result$statistic), result$nobs, result$null_distribution)
}

expect_same <- function(first, second, tolerance = 0) {
  expect_equal(numbers(first), numbers(second), tolerance = tolerance)
}
