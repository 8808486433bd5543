# Time calls from R for benchmarks/r.py, which writes a function's name and reads the seconds.
library(sdformula)

arguments <- commandArgs(trailingOnly = TRUE)
data <- read_table(arguments[1])
draws <- as.integer(arguments[2])
run <- function(test, formula) function() test(formula, data, n_resamples = draws, rng = 1)
calls <- list(
  conditional_dominance_test = run(conditional_dominance_test, y ~ x | treat),
  dominance_test = run(dominance_test, y ~ x | treat),
  potential_outcomes = function() qte(run(potential_outcomes, y ~ x | treat)()),
  monotonicity_test = run(monotonicity_test, y ~ x),
  conditional_independence_test = run(conditional_independence_test, y ~ treat | x),
  pava = function() pava(data$y, x = data$x)
)

requests <- file("stdin", "r")
while (length(name <- readLines(requests, 1))) {
  start <- Sys.time()
  calls[[name]]()
  cat(as.double(Sys.time() - start, units = "secs"), "\n")
  flush(stdout())
}
