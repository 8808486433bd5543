# R evaluates a formula's variables and expands its terms. Python gets the variables as columns,
# named as they were written, and a formula that only joins those names.

# The columns of one call: the data's own, and those computed from them.
new_frame <- function(data) {
  frame <- new.env(parent = emptyenv())
  if (is.matrix(data)) {
    data <- as.data.frame(data)
  } else if (is.character(data) && length(data) == 1) {
    frame$path <- path.expand(data)
    data <- structure(list(), names = character())
  }
  if (!is.null(data) && !is.environment(data) && !(is.list(data) && !is.null(names(data)))) {
    refuse(
      "data", "data must be a data frame, a named list of columns or a path; got ",
      class(data)[1], "."
    )
  }
  frame$data <- data
  frame$columns <- if (is.list(data)) as.list(data) else list()
  single <- vapply(frame$columns, function(x) is.matrix(x) && ncol(x) == 1, NA) # as from scale()
  frame$columns[single] <- lapply(frame$columns[single], function(x) x[, 1])
  frame$names <- names(frame$columns)
  frame$sources <- list()
  frame$n <- if (is.data.frame(data)) nrow(data)
  frame
}

# Of a file only the columns that are used are read, so that a fault in another does not matter.
read_columns <- function(frame, wanted) {
  wanted <- setdiff(wanted, frame$sought)
  if (is.null(frame$path) || !length(wanted)) {
    return(invisible())
  }
  arguments <- list(path = frame$path, wanted = as.list(wanted))
  file <- ask_python(new_call(quote(read_table())), "file_columns", arguments)
  frame$sought <- c(frame$sought, wanted)
  frame$names <- union(if (length(frame$names)) frame$names else file$names, names(file$columns))
  frame$data[names(file$columns)] <- frame$columns[names(file$columns)] <- file$columns
}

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

check_length <- function(frame, values, label) {
  if (is.null(frame$n)) {
    frame$n <- NROW(values)
  }
  if (NROW(values) != frame$n) {
    refuse(
      "data", label, " has ", NROW(values), ngettext(NROW(values), " value", " values"),
      ", but the data have ", frame$n, " rows."
    )
  }
}

# Keep values under a name that no other column has, and return the name.
add_column <- function(frame, label, values) {
  check_length(frame, values, label)
  while (label %in% c(frame$names, names(frame$columns))) {
    if (identical(frame$columns[[label]], values)) {
      return(label)
    }
    label <- paste0(label, "'")
  }
  frame$columns[[label]] <- values
  label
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
  values <- tryCatch(eval(expression, frame$data, env), error = function(error) {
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
      "For 'or', write I(a | b)."
    )
  }
  needed <- rowSums(used) > 0
  variables[needed] <- lapply(variables[needed], add_variable, frame = frame, env = env)
  lapply(seq_len(ncol(used)), function(term) variables[used[, term]])
}

warn_of_bare_powers <- function(part) {
  if (is_call_to(part, "^") && is.name(part[[2]]) && !identical(part[[2]], quote(.))) {
    message <- paste0(
      "In a formula ", deparse1(part), " is just ", deparse1(part[[2]]), ". For the power write I(",
      deparse1(part), ")."
    )
    warning(new_condition(message, NULL, "warning"))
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

# `outcomes ~ covariates | conditions` as text for Python.
translate_formula <- function(frame, formula) {
  if (length(formula) != 3) {
    refuse("formula", "The formula needs terms on both sides of '~', as in earn ~ age | treat.")
  }
  env <- environment(formula)
  left <- formula[[2]]
  right <- formula[[3]]
  # update() puts brackets around a side that holds a bar.
  while (is_call_to(right, "(")) {
    right <- right[[2]]
  }
  parts <- if (is_call_to(right, "|")) as.list(right)[-1] else list(right)
  outcomes <- paste(quote_name(outcome_names(frame, left, env)), collapse = " + ")
  texts <- vapply(seq_along(parts), function(j) {
    elsewhere <- unlist(lapply(c(left, parts[-j]), all.vars))
    terms_text(expand_terms(frame, parts[[j]], env, setdiff(frame$names, elsewhere)))
  }, "")
  paste(outcomes, "~", paste(texts, collapse = " | "))
}

# The positions that subset= chooses. As in subset(), NA chooses no row.
chosen_rows <- function(frame, subset) {
  if (is.null(frame$n)) {
    frame$n <- max(0, lengths(frame$columns))
  }
  if (is.logical(subset)) {
    if (length(subset) != 1) {
      check_length(frame, subset, "subset")
    }
    return(which(rep_len(subset, frame$n)))
  }
  if (is.character(subset)) {
    subset <- match(subset, rownames(frame$data))
  }
  valid <- is.numeric(subset) && !anyNA(subset) && all(abs(subset) <= frame$n)
  if (!valid || (any(subset < 0) && any(subset > 0))) {
    refuse("argument", "subset must be a condition, or the numbers or names of rows of the data.")
  }
  seq_len(frame$n)[subset]
}

take_rows <- function(frame, values) {
  if (is.null(frame$rows)) {
    return(values)
  }
  whole <- rep(list(TRUE), max(length(dim(values)) - 1, 0))
  if (!length(whole)) {
    return(values[frame$rows])
  }
  do.call(`[`, c(list(values, frame$rows), whole, drop = FALSE))
}

# The frame as Python's `data`. A column crosses only if Python asks for it.
frame_reference <- function(frame, call) {
  labels <- c(frame$names, setdiff(names(frame$columns), frame$names), character())
  fetch <- function(position) {
    label <- labels[position]
    read_columns(frame, setdiff(label, names(frame$columns)))
    check_length(frame, frame$columns[[label]], label)
    plain_column(take_rows(frame, frame$columns[[label]]), label)
  }
  reference(call, fetch, columns = enc2utf8(labels))
}
