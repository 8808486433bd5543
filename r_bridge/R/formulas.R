# R evaluates a formula's variables and expands its terms. Python gets the variables as columns,
# named as they were written, and a formula that only joins those names.

label_of <- function(expression) {
  if (is.name(expression)) as.character(expression) else deparse1(expression)
}

is_call_to <- function(expression, operators) {
  is.call(expression) && is.name(expression[[1]]) && as.character(expression[[1]]) %in% operators
}

# A name as Python's formulas spell it. They never evaluate what is between back-ticks.
quote_name <- function(name) {
  plain <- grepl("^[A-Za-z][A-Za-z0-9_]*$", name, perl = TRUE)
  ifelse(plain, name, paste0("`", gsub("([`\\\\])", "\\\\\\1", name), "`"))
}

# Evaluate one variable, and return the names of its columns: several for poly() or cbind().
add_variable <- function(frame, expression, env) {
  label <- label_of(expression)
  if (is.name(expression) && !label %in% frame$names) {
    found <- get0(label, if (is.environment(frame$data)) frame$data else env)
    if (is.null(found) || is.function(found)) {
      return(label) # Python reports it, with the nearest name
    }
  }
  # stats::lag moves a time base and no value, so that y ~ lag(y) would compare y with itself.
  if (is.call(expression) && identical(get0("lag", env, mode = "function"), stats::lag)) {
    env <- list2env(list(lag = lag_rows), parent = env)
  }
  values <- tryCatch(evaluate(expression, frame, env, strict = TRUE), error = function(error) {
    refuse("formula", "Cannot evaluate ", label, ": ", conditionMessage(error))
  })
  keep <- function(label, values) {
    label <- add_column(frame, label, values)
    frame$sources[[label]] <- paste(source_names(frame, expression, env), collapse = "\n")
    label
  }
  if (length(dim(values)) != 2) {
    return(keep(label, values))
  }
  labels <- if (ncol(values) == 1) label else paste0(label, "[", seq_len(ncol(values)), "]")
  vapply(seq_along(labels), function(j) keep(labels[j], values[, j, drop = TRUE]), "")
}

evaluate <- function(expression, frame, env, strict = FALSE) {
  if (is.environment(frame$data)) {
    return(eval(expression, with_label_comparisons(frame$data, strict)))
  }
  eval(expression, frame$data, with_label_comparisons(env, strict))
}

# The variables that an expression reads, apart from constants.
source_names <- function(frame, expression, env) {
  constant <- function(name) {
    value <- get0(name, env)
    !name %in% frame$names && is.atomic(value) && length(value) == 1
  }
  Filter(Negate(constant), all.vars(expression))
}

lag_rows <- function(x, k = 1) {
  earlier <- seq_along(x) - k
  x[replace(earlier, earlier < 1, NA)]
}

summands <- function(expression) {
  if (is_call_to(expression, "+") && length(expression) == 3) {
    return(c(summands(expression[[2]]), expression[[3]]))
  }
  list(expression)
}

# On the left, `+` and cbind() list outcomes, and all else is arithmetic, as it is for lm().
outcome_names <- function(frame, left, env) {
  outcomes <- if (is_call_to(left, "cbind")) as.list(left)[-1] else summands(left)
  if (is_call_to(left, "+") && any(vapply(outcomes, is_call_to, NA, "-"))) {
    refuse(
      "formula", "On the left of '~', '+' lists outcomes, so ", deparse1(left), " is ambiguous. ",
      "Put I(...) around each outcome that is computed."
    )
  }
  unlist(lapply(outcomes, add_variable, frame = frame, env = env))
}

# The terms of one part, each a list with the column names of each of its variables.
# `others` names the columns that a dot stands for.
expand_terms <- function(frame, part, env, others = character()) {
  warn_of_bare_powers(part)
  if ("." %in% all.vars(part)) {
    if (!length(others)) {
      refuse("formula", "'.' stands for the other columns of the data, and there are none here.")
    }
    everything <- Reduce(function(sum, name) call("+", sum, name), lapply(others, as.name))
    part <- do.call(substitute, list(part, list(. = call("(", everything))))
  }
  read_columns(frame, all.vars(part))
  expanded <- tryCatch(
    stats::terms(stats::as.formula(call("~", part), env), keep.order = TRUE),
    error = function(error) {
      refuse("formula", "Cannot read the terms ", deparse1(part), ": ", conditionMessage(error))
    }
  )
  if (!is.null(attr(expanded, "offset"))) {
    refuse("formula", "No method here takes an offset(); subtract it from the outcome.")
  }
  used <- attr(expanded, "factors") > 0
  if (!length(used)) {
    return(list())
  }
  variables <- as.list(attr(expanded, "variables"))[-1]
  if (any(vapply(variables, is_call_to, NA, c("|", "||", "~")))) {
    refuse(
      "formula", "A formula takes one '~' and at most one '|', as in earn ~ age | treat. ",
      "For 'or', write I(a | b). If update() made this formula, write it out instead."
    )
  }
  needed <- rowSums(used) > 0
  variables[needed] <- lapply(variables[needed], add_variable, frame = frame, env = env)
  lapply(seq_len(ncol(used)), function(term) variables[used[, term]])
}

warn_of_bare_powers <- function(part) {
  if (is_call_to(part, "^") && is.name(part[[2]]) && !identical(part[[2]], quote(.))) {
    doubt(
      NULL, "In a formula ", deparse1(part), " is just ", deparse1(part[[2]]),
      ". For the power write I(", deparse1(part), ")."
    )
  } else if (is_call_to(part, c("+", "-", "*", ":", "/", "("))) {
    lapply(as.list(part)[-1], warn_of_bare_powers)
  }
}

terms_text <- function(terms) {
  variable_text <- function(columns) {
    text <- paste(quote_name(columns), collapse = " + ")
    if (length(columns) > 1) paste0("(", text, ")") else text
  }
  each <- vapply(terms, function(term) paste(vapply(term, variable_text, ""), collapse = ":"), "")
  if (length(each)) paste(each, collapse = " + ") else "1"
}

# The one or two parts of the right side. update() treats `x | group` as one term, and so writes
# (x | group) + z. Where the bar marks `groups`, z can only be another covariate.
right_parts <- function(right, groups) {
  right <- without_brackets(right)
  if (is_call_to(right, "|")) {
    return(as.list(right)[-1])
  }
  terms <- lapply(summands(right), without_brackets)
  barred <- which(vapply(terms, is_call_to, NA, "|"))
  if (length(barred) != 1) {
    return(list(right))
  }
  add <- function(first) Reduce(function(a, b) call("+", a, b), terms[-barred], first)
  bar <- terms[[barred]]
  if (!groups) {
    refuse(
      "formula", "In ", deparse1(right), ", as update() writes it, the new terms could belong on ",
      "either side of '|'. Write ", deparse1(call("|", add(bar[[2]]), bar[[3]])), " or ",
      deparse1(call("|", bar[[2]], add(bar[[3]]))), "."
    )
  }
  list(add(bar[[2]]), bar[[3]])
}

without_brackets <- function(expression) {
  while (is_call_to(expression, "(")) {
    expression <- expression[[2]]
  }
  expression
}

# The formula as it is read: with its bar, if it has one, outermost.
plain_formula <- function(formula, groups) {
  if (length(formula) != 3) {
    refuse("formula", "The formula needs terms on both sides of '~', as in earn ~ age | treat.")
  }
  parts <- right_parts(formula[[3]], groups)
  if (length(parts) == 2 && !is_call_to(formula[[3]], "|")) {
    formula[[3]] <- call("|", parts[[1]], parts[[2]])
    # update(f, . ~ . - x) returns f unchanged, and nothing in it shows that.
    message(
      "The formula is read as ", deparse1(formula), ". update() cannot remove a term beside '|'; ",
      "for that, write the formula out."
    )
  }
  formula
}

# `outcomes ~ covariates | conditions` as text for Python. A dot leaves out the `design` columns.
translate_formula <- function(frame, formula, design) {
  env <- environment(formula)
  left <- formula[[2]]
  parts <- right_parts(formula[[3]], FALSE)
  outcomes <- paste(quote_name(outcome_names(frame, left, env)), collapse = " + ")
  texts <- vapply(seq_along(parts), function(j) {
    elsewhere <- c(unlist(lapply(c(left, parts[-j]), all.vars)), design)
    terms_text(expand_terms(frame, parts[[j]], env, setdiff(frame$names, elsewhere)))
  }, "")
  paste(outcomes, "~", paste(texts, collapse = " | "))
}

# The names in a formula's text, without their back-ticks.
names_in <- function(text) {
  words <- unlist(regmatches(text, gregexpr("`(\\\\.|[^`])*`|[[:alnum:]_.]+", text)))
  gsub("\\\\(.)", "\\1", gsub("^`|`$", "", as.character(words)))
}

# The names that stand alone as terms right of '~', and after the bar. Others are used as numbers.
bare_names <- function(frame, text) {
  pieces <- regmatches(text, gregexpr("`(\\\\.|[^`])*`|[[:alnum:]_.]+|\\S", text))[[1]]
  in_call <- pieces == "(" & grepl("[[:alnum:]_.]$", c("", utils::head(pieces, -1)))
  inside <- logical(length(pieces))
  depth <- 0
  for (j in seq_along(pieces)) {
    depth <- depth + (in_call[j] || (depth > 0 && pieces[j] == "("))
    inside[j] <- depth > 0
    depth <- max(depth - (pieces[j] == ")"), 0)
  }
  right <- cumsum(pieces == "~") > 0 & !inside
  computed <- frame$sources[names(frame$sources) != unlist(frame$sources)]
  numbers <- c(names_in(pieces[!right]), unlist(strsplit(as.character(computed), "\n")))
  list(
    terms = setdiff(c(names_in(pieces[right]), if ("." %in% pieces) frame$names), numbers),
    after_bar = names_in(pieces[right & cumsum(pieces == "|" & right) > 0])
  )
}
