test_that("rejection_rates seeds R's functions, and restores the generator", {
  seen <- numeric()
  simulate <- function() rnorm(20, 0.3)
  test <- function(data) {
    result <- t.test(data)
    seen <<- c(seen, result$p.value)
    result
  }
  set.seed(1)
  state <- .Random.seed
  rates <- rejection_rates(test, simulate, 30, alpha = c(0.1, 0.5), rng = 1, workers = 2)
  expect_identical(.Random.seed, state)
  expect_identical(rates$rate, c(mean(seen <= 0.1), mean(seen <= 0.5)))
  expect_length(unique(seen), 30)
  rejection_rates(test, simulate, 30, rng = 1)
  expect_identical(seen[1:30], seen[31:60])
})

test_that("rejection_rates runs this package's tests", {
  simulate <- function() data.frame(first = rnorm(40, -2), second = rnorm(40))
  test <- function(data) dominance_test(first + second ~ 1, data, n_resamples = 39)
  expect_identical(rejection_rates(test, simulate, 3, alpha = 0.05)$rate, 1)
})

test_that("the conditions of an R function come back as they were", {
  failure <- errorCondition("no data", class = "own_error")
  expect_error(rejection_rates(identity, function() stop(failure), 2), class = "own_error")
  doubtful <- function() {
    warning(warningCondition("doubt", class = "own_warning"))
    0.5
  }
  expect_warning(rejection_rates(identity, doubtful, 2), class = "own_warning")
  expect_error(rejection_rates(identity, function() list(), 2), "test must return")
})

set.seed(1)
line <- data.frame(x = runif(60, 1, 3), z = rnorm(60))
line$y <- 2 * line$x - line$z + rexp(60) / 4

test_that("a fit has coef, vcov, confint and tidy", {
  fit <- fit_independence(y ~ x + I(-z), line)
  expect_equal(coef(fit), c(x = 2, "I(-z)" = 1), tolerance = 0.1)
  expect_identical(sqrt(diag(vcov(fit))), fit$bse)
  expect_equal(confint(fit, level = 0.9), confint.default(fit, level = 0.9))
  expect_equal(confint(fit, "x"), confint.default(fit, "x"))
  expect_identical(nobs(fit), 60L)
  expect_output(print(fit), "y ~ x + I(-z)", fixed = TRUE)
  skip_if_not_installed("broom")
  tidied <- broom::tidy(fit, conf.int = TRUE)
  expect_identical(tidied$term, c("x", "I(-z)"))
  expect_equal(tidied$conf.low, unname(confint(fit)[, 1]))
  expect_identical(broom::glance(fit)$criterion, fit$criterion)
  expect_error(broom::tidy(fit, conf.level = 95), "conf.level must be")
})

test_that("residuals and fitted values add up to the outcome, and name their rows", {
  line$z[3] <- NA
  rownames(line) <- paste0("unit", 1:60)
  fit <- fit_independence(y ~ x + z, line, subset = x > 1.2)
  used <- na.omit(line[line$x > 1.2, ])
  expect_equal(fitted(fit), drop(as.matrix(used[c("x", "z")]) %*% coef(fit)))
  expect_equal(residuals(fit), used$y - fitted(fit))
  rownames(line) <- NULL
  expect_named(resid(fit_independence(y ~ x + z, line)), as.character(c(1:2, 4:60)))

  reversed <- function(params, data) params * data$x - data$y
  fit <- fit_independence(y ~ x, line, model = reversed, start = 1, covariance = "none")
  expect_equal(unname(fitted(fit)), coef(fit)[[1]] * line$x)
  expect_equal(unname(residuals(fit)), coef(fit)[[1]] * line$x - line$y)

  fit <- fit_independence(y ~ x + z, line[-3, ], model = "index", covariance = "none")
  expect_equal(fitted(fit), drop(as.matrix(line[-3, c("x", "z")]) %*% coef(fit)))
  expect_error(residuals(fit), "no error term")
  expect_error(residuals(quick(earn ~ 1 | treat)), "Only the result of fit_independence")
})

test_that("a model may be an R function, and is kept with the fit", {
  errors <- function(params, data) data$y + data$z - params[["slope"]] * data$x
  fit <- fit_independence(y ~ x + z, line, model = errors, start = c(slope = 1))
  expect_equal(coef(fit), c(slope = 2), tolerance = 0.1)
  restored <- unserialize(serialize(fit, NULL))
  expect_s3_class(specification_test(restored, n_resamples = 2, workers = 2), "htest")

  triple <- function(params, data) list(y = data$y, x = data$z, z = data$x + params * data$z)
  fit <- fit_independence(y ~ x + z, line, model = triple, start = -0.3, covariance = "none")
  expect_equal(unname(coef(fit)), -0.5, tolerance = 0.2)

  broken <- function(params, data) stop("no such model")
  expect_error(fit_independence(y ~ x, line, model = broken, start = 1), "no such model")
})

test_that("refit gets each bootstrap sample as a data frame", {
  line$kind <- factor(ifelse(line$z > 0, "b", "a"), c("b", "a"))
  run <- function(refit) {
    conditional_independence_test(y ~ kind | x, line, refit = refit, n_resamples = 5, rng = 1)
  }
  samples <- list()
  unchanged <- run(function(sample) {
    samples <<- c(samples, list(sample))
    sample
  })
  expect_named(samples[[1]], c("y", "kind", "x"))
  expect_identical(levels(samples[[1]]$kind), c("b", "a"))
  expect_same(run(function(sample) list(y = sample$y)), unchanged)
  moved <- run(function(sample) list(y = residuals(lm(y ~ x, sample))))
  expect_false(identical(moved$null_distribution, unchanged$null_distribution))
})

test_that("arguments keep the positions that release 0.1.0 gave them", {
  for (test in c(dominance_test, conditional_dominance_test)) {
    expect_identical(test(earn ~ age | treat, men, 2, n_resamples = 9, rng = 1)$settings$order, 2L)
  }
  outcomes <- potential_outcomes(earn ~ 1 | treat, men, n_resamples = 19)
  expect_identical(qte(outcomes, 0.75, 0.9), qte(outcomes, 0.75, level = 0.9))
})

test_that("weights and clusters reach the other methods", {
  line$w <- runif(60, 1, 2)
  line$site <- rep(1:30, 2)
  for (method in c(monotonicity_test, conditional_independence_test, fit_independence)) {
    run <- function(formula, ...) {
      suppressWarnings(method(formula, line[-2], ..., n_resamples = 9, rng = 1))
    }
    result <- run(y ~ ., weights = w, cluster = site)
    expect_identical(result$settings, run("y ~ x", weights = "w", cluster = "site")$settings)
    expect_identical(result$settings$n_clusters, 30L)
  }
})
