# pava, the concave majorant and the conditional dominance statistic, from their definitions and
# other people's solvers. Sourcing this gives function(task, package, case), whose value holds the
# `answer` and the `size` that its rounding errors scale with, or is NULL where it does not apply.

# The increasing least-squares fit to y in its order. isoreg takes no weights.
increasing_fit <- function(package, y, w) {
  if (length(y) == 1) {
    return(y)
  }
  switch(package,
    isotone = isotone::gpava(seq_along(y), y, weights = w)$x,
    Iso = Iso::pava(y, w),
    fdrtool = fdrtool::monoreg(seq_along(y), y, w)$yf,
    stats = if (all(w == w[1])) stats::isoreg(y)$yf
  )
}

ranks_of <- function(x) match(x, sort(unique(x)))

sum_by <- function(values, cell) as.vector(rowsum(values, cell))

pava <- function(package, case) {
  sign <- if (case$increasing) 1 else -1
  y <- sign * case$y
  w <- case$weights
  cell <- ranks_of(case$x)
  # gpava averages tied responses without their weights, and holds a matrix of rows by ties.
  # Where neither matters, it is left to deal with the ties itself.
  own_ties <- all(w == w[match(cell, cell)]) && length(y) <= 2000 && max(cell) > 1
  fit <- if (package == "isotone" && own_ties) {
    isotone::gpava(cell, y, weights = w, ties = "secondary")$x
  } else {
    increasing_fit(package, sum_by(w * y, cell) / sum_by(w, cell), sum_by(w, cell))[cell]
  }
  if (!is.null(fit)) list(answer = sign * as.vector(fit), size = max(abs(y)))
}

# The mean check loss of gpava's fit. Tied rows go to it as repeated measurements.
pava_quantile <- function(package, case) {
  cell <- ranks_of(if (case$increasing) case$x else -case$x)
  fit <- isotone::gpava(
    seq_len(max(cell)), unname(split(case$y, cell)), unname(split(case$weights, cell)),
    solver = isotone::weighted.fractile, p = case$quantile
  )
  errors <- case$y - fit$x[cell]
  loss <- stats::weighted.mean(errors * (case$quantile - (errors < 0)), case$weights)
  list(answer = loss, size = max(abs(case$y)))
}

# The majorant's slopes are the decreasing fit to the slopes between knots, weighted by the widths.
majorant_at_knots <- function(package, knots, heights) {
  if (length(knots) == 1) {
    return(heights)
  }
  if (package == "fdrtool") {
    hull <- fdrtool::gcmlcm(knots, heights, type = "lcm")
    return(stats::approx(hull$x.knots, hull$y.knots, knots)$y)
  }
  widths <- diff(knots)
  slopes <- increasing_fit(package, -diff(heights) / widths, widths)
  if (!is.null(slopes)) heights[1] - c(0, cumsum(slopes * widths))
}

concave_majorant <- function(package, case) {
  cell <- ranks_of(case$x)
  heights <- as.vector(tapply(case$y, cell, max))
  fit <- majorant_at_knots(package, sort(unique(case$x)), heights)[cell]
  if (!is.null(fit)) list(answer = fit, size = max(abs(case$y)))
}

propensity_scores <- function(case, u, w) {
  if (!is.null(case$scores)) {
    return(case$scores)
  }
  degree <- min(ceiling(length(u)^(1 / 5) - 1e-9) + 1, length(unique(u)) - 1)
  terms <- switch(if (degree == 0) "constant" else case$propensity,
    constant = NULL,
    series = stats::poly(u, degree),
    scale(case$x)
  )
  binary_fit(cbind(rep(1, length(u)), terms), case$dominant, w, case$propensity)
}

binary_fit <- function(design, group, w, model) {
  family <- stats::quasibinomial(if (model == "probit") "probit" else "logit")
  fit <- list(coefficients = NULL)
  # glm.fit stops on the deviance, which settles before the coefficients do.
  for (again in 1:20) {
    fit <- stats::glm.fit(design, group, w, start = fit$coefficients, family = family)
  }
  fit$fitted.values
}

# The function of the outcome whose mean the null compares.
integrated <- function(threshold, outcome, case) {
  if (case$target == "mean") {
    return(-outcome)
  }
  (outcome <= threshold) * (threshold - outcome)^(case$order - 1) / factorial(case$order - 1)
}

conditional_dominance_test <- function(package, case) {
  n <- length(case$x)
  w <- case$weights / mean(case$weights)
  cell <- ranks_of(case$x)
  mass <- sum_by(w, cell) / n
  ranks <- if (case$ties == "max") cumsum(mass) else cumsum(mass) - mass / 2
  paired <- is.null(case$dominant)
  residuals <- if (!paired) case$dominant - propensity_scores(case, ranks[cell], w)
  # With ties = "max" the last rank is the knot 1, and its rows never count.
  inner <- seq_len(length(ranks) - (case$ties == "max"))
  knots <- c(0, ranks[inner], 1)
  gap <- size <- 0
  for (threshold in if (case$target == "mean") 0 else unique(c(case$y, case$other))) {
    first <- integrated(threshold, case$y, case)
    moments <- if (paired) {
      first - integrated(threshold, case$other, case)
    } else {
      residuals * (first - case$center * mean(w * first))
    }
    slopes <- c(0, cumsum(sum_by(w * moments, cell))[inner]) / n
    curve <- c(0, cumsum(slopes * diff(knots)))
    majorant <- majorant_at_knots(package, knots, curve)
    if (is.null(majorant)) {
      return(NULL)
    }
    gap <- max(gap, majorant - curve)
    size <- max(size, abs(curve))
  }
  list(answer = sqrt(n) * gap, size = sqrt(n) * max(size, gap))
}

function(task, package, case) {
  list(
    pava = pava, pava_quantile = pava_quantile, concave_majorant = concave_majorant,
    conditional_dominance_test = conditional_dominance_test, scan = scan_statistic
  )[[task]](package, case)
}
