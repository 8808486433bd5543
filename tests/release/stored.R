# With "save", keep a result of each kind as saveRDS does; with "open", read them back. Either way,
# print each and draw it. Usage: Rscript stored.R save|open results.rds sample.csv
library(sdformula)
arguments <- commandArgs(trailingOnly = TRUE)

if (arguments[1] == "save") {
  data <- read.csv(arguments[3])
  quick <- function(fun, formula, ...) fun(formula, data, ..., n_resamples = 99, rng = 1)
  errors <- function(params, data) data$y - params * data$x
  saveRDS(version = 2, file = arguments[2], list(
    conditional = quick(conditional_dominance_test, y ~ x | d),
    moment = quick(moment_inequality_test, y - before ~ x),
    dominance = quick(dominance_test, y ~ x | d),
    monotonicity = quick(monotonicity_test, y ~ v, calibration = "refined", bandwidth = 1),
    independence = quick(conditional_independence_test, y ~ v | z),
    compare = quick(compare, y ~ x | region),
    outcomes = quick(potential_outcomes, pay ~ x + region | d),
    fit = quick(fit_independence, y ~ x + z),
    fit_errors = quick(fit_independence, y ~ x, model = errors, start = 0.1)
  ))
}

results <- readRDS(arguments[2])
pdf(NULL)
for (result in results) {
  print(result)
  if (inherits(result, c("htest", "sdformula_potential_outcomes"))) plot(result)
  if (inherits(result, "htest")) print(list(critical_value(result, 0.1), as.data.frame(result)))
}
print(qte(results$outcomes, 0.5))
print(confint(results$fit))
print(specification_test(results$fit_errors, n_resamples = 9, rng = 1)$p.value)
