# The scan's statistic, written out with all its constants: a loop over subgroups and thresholds, in
# double precision and base R. It covers independent rows, numbers, and categories of common levels.

# Each outcome column is a set of thresholds to average over, and the count of its kind.
scan_columns <- function(pooled, n, order) {
  pooled <- sort(pooled)
  useful <- if (order == 1) pooled[pooled < max(pooled)] else pooled[pooled > min(pooled)]
  at <- function(p) pmin(pmax(pooled[floor(p * length(pooled)) + 1], min(useful)), max(useful))
  central <- at(1:15 / 16)
  tails <- 0.5^seq_len(min(max(floor(log2(length(pooled) / 16 / 40)), 0), 5)) / 16
  singles <- c(
    central[seq(1, 15, by = if (n >= 20000) 1 else 2)], at(tails), at(1 - tails),
    if (order > 1) max(useful)
  )
  singles <- unique(if (length(unique(useful)) <= 16) useful else singles)
  sets <- c(list(central, central[1:7], central[5:11], central[9:15]), as.list(singles))
  list(sets = sets, peers = c(1, 2, 2, 2, rep(length(singles), length(singles))))
}

# The subgroups along one covariate: `rows` has a logical column for each, and `rivals` says how
# many others like it there are.
scan_subgroups <- function(x, halvings) {
  n <- length(x)
  if (is.factor(x)) {
    sizes <- seq_len(nlevels(x) - 1)
    sets <- do.call(c, lapply(sizes, utils::combn, x = levels(x), simplify = FALSE))
    rows <- vapply(sets, function(set) x %in% set, logical(n))
    rivals <- pmax(n / colSums(rows), choose(nlevels(x), lengths(sets)) / 4)
    return(list(rows = rows, rivals = rivals))
  }
  values <- sort(unique(x))
  if (length(values) <= 6) {
    bin <- match(x, values) - 1
    windows <- t(utils::combn(0:length(values), 2))
  } else {
    bins <- 4 * 2^halvings
    bin <- floor((rank(x) - 0.5) / n * bins)
    windows <- NULL
    for (width in bins / 2^seq_len(halvings)) {
      starts <- seq(0, bins - width, by = width / 4)
      at_ends <- rbind(c(0, 1.5 * width), c(bins - 1.5 * width, bins))
      windows <- rbind(windows, cbind(starts, starts + width), at_ends)
    }
  }
  rows <- apply(windows, 1, function(window) bin >= window[1] & bin < window[2])
  rows <- rows[, colSums(rows) %in% seq_len(n - 1), drop = FALSE]
  at_an_end <- rows[which.min(x), ] | rows[which.max(x), ]
  list(rows = rows, rivals = pmin(n / colSums(rows), ifelse(at_an_end, 2, Inf)))
}

# Everyone, the subgroups along each covariate and, for two covariates, their rectangles.
scan_boxes <- function(covariates) {
  n <- length(covariates[[1]])
  halvings <- min(max(floor(log2(n / 30) + 0.25), 1), 8)
  alone <- lapply(covariates, scan_subgroups, halvings)
  rows <- do.call(cbind, c(list(rep(TRUE, n)), lapply(alone, `[[`, "rows")))
  rivals <- c(1, length(covariates) * unlist(lapply(alone, `[[`, "rivals")))
  if (length(covariates) == 2 && halvings > 1) {
    sides <- lapply(covariates, scan_subgroups, min(halvings - 1, 3))
    for (j in seq_along(sides[[1]]$rivals)) {
      rows <- cbind(rows, sides[[1]]$rows[, j] & sides[[2]]$rows)
      rivals <- c(rivals, sides[[1]]$rivals[j] * sides[[2]]$rivals)
    }
  }
  large <- colSums(rows) >= min(15, n)
  list(rows = rows[, large, drop = FALSE], rivals = rivals[large])
}

# Each box's z for one column. A row's moment is `factors` times `part`; its variance has the factor
# `own` and, for two groups, `fresh` if the groups were assigned again.
scan_z <- function(rows, part, factors, own, fresh, bounded, weighted) {
  n <- length(part)
  over_boxes <- function(values) as.vector(crossprod(rows, values))
  variance <- in_box <- over_boxes((own * part)^2)
  if (!is.null(fresh)) {
    mixed <- (2 * over_boxes((fresh * part)^2) + in_box) / 3
    variance <- if (bounded && !weighted) mixed else pmax(in_box, mixed)
  }
  count <- colSums(rows)
  standard <- own * part - mean(own * part)
  standard <- standard / sqrt(mean(standard^2))
  if (!bounded) {
    sizes <- (if (is.null(fresh)) own else fresh)^2
    typical <- sum((own * part)^2) * over_boxes(sizes) / sum(sizes)
    borrowed <- 20 * mean(standard^4)
    variance <- pmax(variance, (count * in_box + borrowed * typical) / (count + borrowed))
  }
  z <- over_boxes(factors * part) / sqrt(variance)
  if ((!bounded || weighted) && isTRUE(mean(standard^3) < 0)) {
    bend <- -mean(standard^3) / sqrt(count)
    z <- ifelse(z > 0, log1p(bend * abs(z)) / bend, z)
  }
  ifelse(variance > 1e-7 * sum((own * part)^2), z, -Inf)
}

scan_statistic <- function(package, case) {
  n <- length(case$x)
  w <- case$weights / mean(case$weights)
  weighted <- any(w != w[1])
  columns <- list(sets = list(0), peers = 1)
  if (case$target != "mean") {
    columns <- scan_columns(c(case$y, case$other), n, case$order)
  }
  g <- function(outcome) {
    vapply(columns$sets, function(set) {
      rowMeans(vapply(set, integrated, numeric(n), outcome = outcome, case = case))
    }, numeric(n))
  }
  factors <- own <- w
  fresh <- NULL
  if (is.null(case$dominant)) {
    parts <- g(case$y) - g(case$other)
  } else {
    q <- binary_fit(case$propensity_terms, case$dominant, w, case$propensity)
    fit <- stats::lm.wfit(case$outcome_terms, g(case$y), w * q * (1 - q))
    parts <- as.matrix(fit$residuals)
    restoring <- 1 / sqrt(1 - pmin(stats::hat(fit$qr), 0.75))
    factors <- w * (case$dominant - q)
    own <- factors * restoring
    fresh <- w * sqrt(q * (1 - q)) * restoring
    if (weighted) {
      fresh <- fresh * sqrt(sum((own * parts[, 1])^2) / sum((fresh * parts[, 1])^2))
    }
  }
  boxes <- scan_boxes(c(list(case$x), if (!is.null(case$z)) list(factor(case$z))))
  bounded <- case$target != "mean" && case$order == 1
  scores <- vapply(seq_along(columns$sets), function(j) {
    z <- scan_z(boxes$rows, parts[, j], factors, own, fresh, bounded, weighted)
    max(z - 0.75 * sqrt(2 * (1 + log(boxes$rivals)))) - 0.4 * log(columns$peers[j])
  }, 0)
  list(answer = max(scores), size = max(1, abs(max(scores))))
}
