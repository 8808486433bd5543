# The example of each help page, under its name. `R CMD check` runs them.

## study
words <- c(earn = "earnings", treat = "training")
study(earn ~ age + education | treat, nsw(), labels = words, rng = 1)

plans <- study(assets ~ income | participates, savings(participation = TRUE), instrument = "eligible")
first_stage(plans)
validity(plans)

## relation
relation(earn ~ education | age + treat, nsw(), rng = 1)

## sdformula_relation
found <- relation(assets ~ income | age, savings(), n_resamples = 199, rng = 1)
found$rises$p.value
regions(found)

## sdformula_study
found <- study(earn + I(earn > 0) ~ age | treat, nsw(), n_resamples = 199, rng = 1)
effects(found)
dominance(found, order = 2)
cdf(outcomes(found, "earn"), at = 5000)
report(found, tempfile(fileext = ".html"))

## conditional_dominance_test
# Did training raise earnings at every age?
result <- conditional_dominance_test(earn ~ age | treat, nsw(), rng = 1)
result

# The opposite null, at second order, among the unmarried
conditional_dominance_test(
  earn ~ age | treat, nsw(),
  order = 2, dominant = 0, subset = married == 0, n_resamples = 199
)

## moment_inequality_test
# Is the mean change in earnings at most 0 at every age?
moment_inequality_test(I(re78 - re75) ~ age, nsw(), n_resamples = 199, rng = 1)

## dominance_test
# The null that the controls dominate is rejected
dominance_test(earn ~ age + I(age^2) | treat, nsw(), dominant = 0, rng = 1)

## potential_outcomes
outcomes <- potential_outcomes(earn ~ age + education | treat, nsw(), n_resamples = 199, rng = 1)
outcomes
qte(outcomes, c(0.5, 0.75))
measure(outcomes, function(values, weights) sum(weights * sqrt(values)))

## compare
compare(mpg ~ 1 | cyl, mtcars, n_resamples = 199, rng = 1)

## monotonicity_test
# Does stopping distance rise with speed at every quantile?
monotonicity_test(dist ~ speed, cars, n_resamples = 199, rng = 1)

## conditional_independence_test
conditional_independence_test(re75 ~ treat | age, nsw(), n_resamples = 199, rng = 1)

## discovery_pvalue
with(mtcars, discovery_pvalue(mpg, hp, cbind(wt, cyl)))

## fit_independence
set.seed(1)
data <- data.frame(x = runif(80))
data$y <- 2 * data$x + rexp(80) / 4
fit <- fit_independence(y ~ x, data, n_resamples = 19)
coef(fit)

## pava
pava(c(1, 3, 2, 4))
pava(cars$dist, x = cars$speed)

## concave_majorant
concave_majorant(1:5, c(0, 1, 0, 3, 2))

## rejection_rates
simulate <- function() data.frame(x = runif(50), first = rnorm(50, -1), second = rnorm(50))
test <- function(data) conditional_dominance_test(first + second ~ x, data, n_resamples = 99)
rejection_rates(test, simulate, n_replications = 10, rng = 1)

## read_table
path <- tempfile(fileext = ".csv")
writeLines(c("earn;treat", "1200,50;1", "980,25;0"), path)
read_table(path)

## nsw
head(nsw())

## psid
table(psid()$treat)

## savings
table(savings()$eligible)

## sdformula_test_result
result <- conditional_dominance_test(earn ~ age | treat, nsw(), dominant = 0, rng = 1)
result$p.value
summary(result, alpha = 0.01)
critical_value(result, 0.1)
plot(result)

## sdformula_potential_outcomes
outcomes <- potential_outcomes(earn ~ age | treat, nsw(), n_resamples = 199, rng = 1)
cdf(outcomes, at = c(0, 10000))
quantile(outcomes, 0.75)
plot(outcomes, kind = "qte")

## sdformula_independence_fit
set.seed(1)
data <- data.frame(x = runif(80))
data$y <- 2 * data$x + rexp(80) / 4
fit <- fit_independence(y ~ x, data, n_resamples = 19)
summary(fit)
specification_test(fit, n_resamples = 19)
