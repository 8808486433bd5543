# Results are lists of their Python attributes. The attribute "state" holds the Python object,
# pickled, for their methods.

finish_result <- function(value, call) {
  if (is.data.frame(value) && !is.null(attr(value, "formula")) && !is.null(call$formula)) {
    attr(value, "formula") <- call$formula
  }
  if (!inherits(value, "sdformula_result")) {
    return(value)
  }
  kept <- call$functions
  kept[!seq_along(kept) %in% attr(value, "functions")] <- list(NULL)
  attr(value, "functions") <- if (any(lengths(kept) > 0)) kept
  if (inherits(value, "sdformula_test_result")) {
    value$statistic <- c(statistic = value$statistic)
    value$p.value <- value$pvalue
    value$alternative <- value$alternative_hypothesis
    value$data.name <- value$formula
    class(value) <- c(class(value), "htest")
  }
  value
}

# A method of the Python object, with arguments that need no translation.
ask_result <- function(result, name, ...) {
  call <- new_call(sys.call(sys.parent()), attr(result, "functions"))
  ask_python(call, name, list(...), attr(result, "state"))
}

print.sdformula_result <- function(x, ...) {
  # A test carries its summary, so it prints without Python; those saved by 0.1.0 do not.
  print(if (is.null(attr(x, "summary"))) summary(x) else as_summary(attr(x, "summary")))
  invisible(x)
}

as_summary <- function(text) {
  structure(text, class = "sdformula_summary")
}

print.sdformula_summary <- function(x, ...) {
  writeLines(x)
  invisible(x)
}

test_frame <- function(x) {
  data.frame(
    x[c("method", "formula", "null_hypothesis")],
    statistic = unname(x$statistic), x[c("pvalue", "nobs", "n_dropped")],
    n_resamples = length(x$null_distribution), seed = x$seed
  )
}

coef.sdformula_independence_fit <- function(object, ...) {
  object$params
}

vcov.sdformula_independence_fit <- function(object, ...) {
  terms <- names(object$params)
  matrix(unlist(ask_result(object, "cov_params")), length(terms), dimnames = list(terms, terms))
}

confint.sdformula_independence_fit <- function(object, parm, level = 0.95, ...) {
  bounds <- ask_result(object, "conf_int", alpha = 1 - level)
  tails <- format(50 * c(1 - level, 1 + level), trim = TRUE, scientific = FALSE, digits = 3)
  intervals <- cbind(bounds$lower, bounds$upper)
  dimnames(intervals) <- list(names(object$params), paste(tails, "%"))
  if (missing(parm)) intervals else intervals[parm, , drop = FALSE]
}

tidy.sdformula_independence_fit <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  columns <- c(term = "term", estimate = "estimate", std.error = "se", statistic = "z")
  columns <- c(columns, p.value = "pvalue", if (conf.int) c(conf.low = "lower", conf.high = "upper"))
  table <- stats::setNames(as.data.frame(x, alpha = 1 - conf.level)[columns], names(columns))
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}
