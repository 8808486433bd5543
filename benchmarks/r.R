# Time calls from R for benchmarks/r.py, which writes a function's name and reads the seconds.
library(sdformula)

data <- read_table(commandArgs(trailingOnly = TRUE))
run <- function(test, formula, draws) function() test(formula, data, n_resamples = draws, rng = 1)
outcomes <- run(potential_outcomes, y ~ x | treat, 999)
calls <- list(
  conditional_dominance_test = run(conditional_dominance_test, y ~ x | treat, 19),
  dominance_test = run(dominance_test, y ~ x | treat, 999),
  potential_outcomes = outcomes,
  "qte(potential_outcomes)" = function() qte(outcomes()),
  monotonicity_test = run(monotonicity_test, y ~ x, 19),
  conditional_independence_test = run(conditional_independence_test, y ~ treat | x, 19),
  pava = function() pava(data$y, x = data$x)
)

requests <- file("stdin", "r")
while (length(name <- readLines(requests, 1))) {
  start <- Sys.time()
  calls[[name]]()
  cat(as.double(Sys.time() - start, units = "secs"), "\n")
  flush(stdout())
}
