# Call every function, and print each call's numbers exactly. test_ways_in.py has the same calls.
library(sdformula)

show <- function(name, values) {
  if (inherits(values, "htest")) {
    values <- c(values$statistic, values$p.value, values$null_distribution)
  }
  cat(name, sprintf("%a", as.double(unlist(values))), "\n")
}

men <- nsw()
show("nsw", men)
show("psid", psid()$earn)
show("savings", savings()$assets)
show("read_table", read_table(commandArgs(trailingOnly = TRUE)))
show("discovery_pvalue", discovery_pvalue(men$earn, men$treat, men[c("age", "education")]))
show("pava", pava(men$earn, men$education, x = men$age, increasing = FALSE))
show("concave_majorant", concave_majorant(men$age, men$earn))
show(
  "conditional_dominance_test",
  conditional_dominance_test(earn ~ age | treat, men, dominant = 0, rng = 1)
)
show(
  "dominance_test",
  dominance_test(
    earn ~ age + I(age^2) + factor(education > 10) | treat, men,
    order = 2, dominant = 0, weights = age, subset = married == 0, n_resamples = 49, rng = 1
  )
)
found <- study(earn + re75 ~ age | treat, men, better = c(re75 = "lower"), n_resamples = 49, rng = 1)
show("study", c(coef(found), confint(found), dominance(found)$pvalue_better))
linked <- relation(earn ~ education | age, men, n_resamples = 49, rng = 1)
show("relation", as.data.frame(linked)[c("statistic", "pvalue")])
effects <- qte(potential_outcomes(earn ~ age | treat, men, n_resamples = 49, rng = 1), c(0.6, 0.8))
show("potential_outcomes", effects[names(effects) != "group"])
show(
  "moment_inequality_test",
  moment_inequality_test(re75 - re78 ~ age + education, men, n_resamples = 49, rng = 1)
)
show(
  "monotonicity_test",
  monotonicity_test(earn ~ age | married, men, bandwidth = 5, n_resamples = 49, rng = 1)
)
show(
  "conditional_independence_test",
  conditional_independence_test(
    earn ~ treat | age, men,
    rectangles = list(earn = c(Inf, 0), age = c(2, 2)), n_resamples = 49, rng = 1
  )
)
errors <- function(params, data) data$earn - params * data$education
fit <- fit_independence(earn ~ education, men, model = errors, start = 100, subset = earn > 9000)
show("fit_independence", c(coef(fit), vcov(fit)))
show("compare", compare(re74 + re75 + re78 ~ 1, men, n_resamples = 49, rng = 1)$adjusted_first)
show(
  "rejection_rates",
  rejection_rates(function(seed) seed / 2^31, identity, 50, alpha = c(0.3, 0.6), rng = 1)
)
