found <- study(
  earn + I(earn == 0) ~ age | treat, men,
  better = c("I(earn == 0)" = "lower"), n_resamples = 99, rng = 1,
  labels = list(earn = "earnings", treat = c("1" = "trainees", "0" = "controls"))
)

test_that("a study speaks in the user's words, and has Python's tables", {
  expect_output(print(found), "Trainees had higher earnings than controls")
  expect_equal(effects(found)$outcome, c("earn", "I(earn == 0)"))
  expect_equal(found$settings$better[["I(earn == 0)"]], "lower")
  expect_equal(as.data.frame(found), effects(found))
  expect_equal(mean(outcomes(found, "earn"))$estimate[3], effects(found)$estimate[1])
  expect_s3_class(subgroups(found), "data.frame")
  expect_true("term search" %in% found$decisions$step)
  page <- tempfile(fileext = ".html")
  expect_invisible(report(found, page))
  expect_true(any(grepl("Trainees had higher", readLines(page))))
})

test_that("a study's terms are named as lm() names them", {
  men$arm <- factor(men$region, labels = c("none", "small", "large"))
  fit <- study(earn ~ 1 | arm, men, control = "none", n_resamples = 99, rng = 1)
  expect_equal(coef(fit), coef(lm(earn ~ arm, men))[-1])
  expect_equal(nobs(fit), 445)
  expect_equal(dimnames(confint(fit, level = 0.9)), list(names(coef(fit)), c("5 %", "95 %")))
  expect_true(all(confint(fit, "armsmall", 0.9)[1] > confint(fit, "armsmall")[1]))
})

test_that("a study has broom's tables and a ggplot", {
  skip_if_not_installed("broom")
  skip_if_not_installed("ggplot2")
  table <- broom::tidy(found, conf.level = 0.9)
  expect_equal(table$estimate, unname(coef(found)))
  expect_equal(cbind(table$conf.low, table$conf.high), unname(confint(found, level = 0.9)))
  expect_equal(table$statistic, table$estimate / table$std.error)
  expect_false("conf.low" %in% names(broom::tidy(found, conf.int = FALSE)))
  expect_equal(broom::glance(found)$nobs, 445)
  drawn <- ggplot2::ggplot_build(ggplot2::autoplot(found, outcome = "earn"))$data
  expect_true(coef(found)[[1]] %in% unlist(lapply(drawn, `[[`, "x")))
  expect_equal(ggplot2::autoplot(found, 2, "earn")$labels$title, "Quantile effects")
})

test_that("a study takes an instrument", {
  plans <- savings(participation = TRUE)
  fit <- study(assets ~ 1 | participates, plans, instrument = "eligible", n_resamples = 99, rng = 1)
  offer <- function(y) unname(diff(tapply(y, plans$eligible, mean)))
  expect_equal(unname(coef(fit)), as.vector(offer(plans$assets) / offer(plans$participates)))
  expect_equal(first_stage(fit)$term, c("compliers", "always-takers", "never-takers"))
  expect_gt(validity(fit)$pvalue, 0.5)
  expect_s3_class(regions(validity(fit)), "data.frame")
  expect_warning(
    study(earn ~ 1 | treat, men, instrument = "married", n_resamples = 99, rng = 1),
    "is weak"
  )
})

test_that("the measures reach R, with a function of R's own", {
  fit <- study(age ~ 1 | treat, men, n_resamples = 99, rng = 1)
  table <- measures(fit, poverty_line = 20)
  poor <- table[table$measure == "poverty_rate", ]
  expect_equal(poor$treated, mean(men$age[men$treat == 1] < 20))
  own <- measure(outcomes(fit), function(values, weights) sum(weights[values < 20]))
  expect_equal(c(own$estimate, own$se), c(poor$estimate, poor$se), tolerance = 0.01)
  growth <- qte(fit, 0.5, relative = TRUE)
  expect_equal(growth$estimate, growth$treated / growth$control - 1)
  shifted <- measures(study(I(age - 20) ~ 1 | treat, men, n_resamples = 99, rng = 1))
  expect_match(attr(shifted, "left_out")$theil, "negative")
})
