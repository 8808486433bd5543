skip_if_not_installed("ggplot2")

# The data that the layers of one geom draw.
drawn <- function(plot, geom) {
  built <- ggplot2::ggplot_build(plot)$data
  built[vapply(plot$layers, function(layer) inherits(layer$geom, geom), NA)]
}

test_that("a test's plot draws its curves, and takes the user's scales", {
  result <- quick(earn ~ 1 | treat)
  plot <- ggplot2::autoplot(result)
  expect_s3_class(plot, "ggplot")
  heights <- lapply(drawn(plot, "GeomStep"), `[[`, "y")
  expect_identical(unlist(heights[1:2]), result$curves$estimates$estimate)
  expect_identical(heights[[3]], result$curves$difference$estimate)
  grey <- suppressMessages(plot + ggplot2::scale_colour_manual(values = rep("grey", 4)))
  expect_identical(unique(drawn(grey, "GeomStep")[[1]]$colour), "grey")

  null <- ggplot2::autoplot(result, "null")
  expect_equal(sum(drawn(null, "GeomRect")[[1]]$ymax), 9)
  expect_error(ggplot2::autoplot(result, 7), "panel must be one of 1 (", fixed = TRUE)
  expect_error(ggplot2::autoplot(result, colour = "red"), "does not take colour")
})

test_that("every kind of result and panel draws without complaint", {
  men$area <- c("a", "b", "c")[match(men$region, c(2, 7, 11))]
  run <- function(fun, formula, ...) fun(formula, men, ..., n_resamples = 99, rng = 1)
  scan <- function(formula, ...) {
    run(conditional_dominance_test, formula, method = "scan", dominant = 0, ...)
  }
  monotone <- run(monotonicity_test, earn ~ age)
  outcomes <- run(potential_outcomes, earn ~ age | treat)
  results <- list(
    scan(earn ~ age | treat), scan(earn ~ area | treat, target = "mean"),
    scan(earn ~ age + area | treat), monotone, run(conditional_independence_test, earn ~ area),
    fit_independence(dist ~ speed, cars), rejection_rates(identity, function() runif(1), 20)
  )
  plots <- c(
    lapply(results, ggplot2::autoplot), list(ggplot2::autoplot(monotone, 2)),
    lapply(c("qte", "overlap", "balance"), ggplot2::autoplot, object = outcomes)
  )
  pdf(NULL)
  on.exit(dev.off())
  for (plot in plots) {
    expect_silent(ggplot2::ggplotGrob(plot))
  }
  cells <- drawn(plots[[1]], "GeomRect")[[1]]
  expect_identical(nrow(cells), nrow(results[[1]]$curves$difference))
  expect_identical(ggplot2::layer_scales(plots[[2]])$x$labels, c("a", "b", "c"))
})

test_that("a comparison draws each group's curve and its verdicts", {
  table <- compare(earn ~ 1 | region, men, n_resamples = 99, rng = 1)
  heights <- lapply(drawn(ggplot2::autoplot(table), "GeomStep"), `[[`, "y")
  expect_length(heights, 3)
  expect_identical(unlist(heights), attr(table, "curves")$estimates$estimate)
  expect_identical(sum(sapply(drawn(ggplot2::autoplot(table, 2), "GeomPoint"), nrow)), 6L)
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(plot(table), table)
})

test_that("names and labels stay text", {
  men[["stop('x') $a_b$"]] <- men$earn
  men$arm <- c("alpha^2", "frac(1, 2)")[men$treat + 1]
  plot <- ggplot2::autoplot(dominance_test(`stop('x') $a_b$` ~ 1 | arm, men, n_resamples = 19))
  expect_identical(plot$labels$x, "stop('x') $a_b$")
  colours <- ggplot2::ggplot_build(plot)$plot$scales$get_scales("colour")
  expect_true("arm = alpha^2" %in% colours$get_labels())
})
