# From the arguments of an exported function to those of its Python namesake.

# Arguments that may name columns of the data without quotes, as the weights of lm() do.
label_arguments <- c("cluster", "strata")
row_arguments <- c("weights", label_arguments, "propensity", "jacobian", "influence", "subset")

# The arguments that were given, each as what was written and a function that gives its value.
# Those left out take Python's own defaults.
given_arguments <- function(env, formals) {
  describe <- function(symbol, expression) {
    force(symbol)
    list(expression = expression, value = function() eval(symbol, env))
  }
  given <- list()
  for (name in setdiff(names(formals), "...")) {
    symbol <- as.name(name)
    required <- identical(formals[[name]], quote(expr = )) && !name %in% c("data", "subset")
    if (required || !eval(as.call(list(missing, symbol)), env)) {
      given[[name]] <- describe(symbol, eval(call("substitute", symbol), env))
      if (required) given[[name]]$value()
    }
  }
  if ("..." %in% names(formals)) {
    dots <- as.list(eval(quote(substitute(list(...))), env))[-1]
    if (length(dots) && (is.null(names(dots)) || !all(nzchar(names(dots))))) {
      refuse("argument", "Give further arguments by name.")
    }
    for (j in seq_along(dots)) {
      given[[names(dots)[j]]] <- describe(call("...elt", j), dots[[j]])
    }
  }
  given
}

# Whether an expression uses one of the columns; other$age does not use age.
uses_columns <- function(expression, columns) {
  if (is.name(expression)) {
    return(as.character(expression) %in% columns)
  }
  if (!is.call(expression) || is_call_to(expression, c("~", "function", "::"))) {
    return(FALSE)
  }
  operands <- if (is_call_to(expression, c("$", "@"))) expression[2] else expression[-1]
  any(vapply(as.list(operands), uses_columns, NA, columns))
}

# The arguments of a function that takes a formula and data. `caller` is the environment in which
# the user gave them, and `groups` says whether the formula's bar marks groups.
model_arguments <- function(given, call, caller, groups) {
  first <- formula_and_data(given)
  formula <- first$formula
  frame <- new_frame(first$data)
  given <- given[setdiff(names(given), c("formula", "data"))]
  per_row <- given[intersect(names(given), row_arguments)]
  mentioned <- unlist(lapply(per_row, function(argument) all.vars(argument$expression)))
  used <- if (is.character(formula)) names_in(formula) else all.vars(formula)
  read_columns(frame, c(used, mentioned))

  values <- Map(function(name, argument) {
    expression <- argument$expression
    if (!name %in% row_arguments || !uses_columns(expression, frame$names)) {
      return(argument$value())
    }
    # What came through another function's dots was written where the formula was.
    direct <- is.character(formula) || any(vapply(as.list(call$written), identical, NA, expression))
    env <- if (direct) caller else environment(formula)
    if (name %in% label_arguments && is_call_to(expression, ":")) {
      return(stats::as.formula(call("~", expression), env))
    }
    evaluate(expression, frame, env)
  }, names(given), given)

  design <- design_columns(frame, given, values)
  arguments <- list(formula = formula)
  if (!is.character(formula)) {
    formula <- plain_formula(restore_names(formula, frame$names), groups)
    call$formula <- enc2utf8(deparse1(formula))
    arguments$formula <- translate_formula(frame, formula, design)
  }
  if (!is.null(values[["subset"]])) {
    arguments$subset <- subset_argument(frame, values[["subset"]])
    if (is.language(given$subset$expression)) {
      call$subset <- enc2utf8(deparse1(given$subset$expression))
    }
  }
  for (name in setdiff(names(values), "subset")) {
    arguments[name] <- list(model_argument(frame, name, values[[name]], given[[name]]$expression))
  }
  if (!is.null(frame$survey)) {
    from_survey <- survey_arguments(frame, names(Filter(Negate(is.null), values)))
    arguments[names(from_survey)] <- from_survey
    call$notes <- survey_notes(frame$survey)
  }
  bare <- bare_names(frame, arguments$formula)
  warn_of_groups(frame$data, bare$after_bar)
  arguments <- with_labels(arguments, frame, bare, design)
  arguments$data <- frame_reference(frame, call)
  call$rows <- row_labels(frame)
  arguments
}

# The first two arguments, which a pipe gives in the other order.
formula_and_data <- function(given) {
  is_formula <- function(x) {
    is_text <- is.character(x) && length(x) == 1
    inherits(x, "formula") || (is_text && grepl(".~.", x) && !file.exists(x))
  }
  formula <- given$formula$value()
  data <- if (!is.null(given[["data"]])) given[["data"]]$value()
  if (is_formula(data) && !is_formula(formula)) {
    return(list(formula = data, data = formula))
  }
  if (!inherits(formula, "formula") && !(is.character(formula) && length(formula) == 1)) {
    refuse(
      "formula", "The formula comes first, as in earn ~ age | treat; got ", class(formula)[1], "."
    )
  }
  list(formula = formula, data = data)
}

# The columns that say how rows were sampled or parameters estimated, and so are no covariates.
design_columns <- function(frame, given, values) {
  named_by <- function(name) {
    value <- values[[name]]
    if (inherits(value, "formula")) {
      all.vars(value)
    } else if (uses_columns(given[[name]]$expression, frame$names)) {
      all.vars(given[[name]]$expression)
    } else if (is.character(value) && length(value) <= length(frame$names)) {
      read_columns(frame, value)
      c(value, if (name %in% label_arguments) trimws(unlist(strsplit(value, ":", fixed = TRUE))))
    }
  }
  design <- intersect(names(given), c("weights", label_arguments, "jacobian", "influence"))
  c(unlist(lapply(design, named_by)), survey_columns(frame$survey))
}

# Labelled groups and covariates cross as categories, unless an option measures along them.
with_labels <- function(arguments, frame, bare, design) {
  measuring <- c("x_range", "bandwidth", "points", "rectangles", "model", "refit")
  in_units <- !all(vapply(arguments[measuring], function(x) is.null(x) || is.character(x), NA))
  terms <- if (in_units) intersect(bare$terms, bare$after_bar) else bare$terms
  frame$by_label <- setdiff(terms, design)
  group <- bare$after_bar[1]
  for (name in intersect(c("treated", "dominant", "control"), names(arguments))) {
    if (group %in% names(frame$columns) && !is.null(arguments[[name]])) {
      column <- frame$columns[[group]]
      if (group %in% frame$by_label) {
        column <- suppressWarnings(as_categories(column, group))
      }
      arguments[[name]] <- group_label(column, arguments[[name]])
    }
  }
  arguments
}

model_argument <- function(frame, name, value, expression) {
  if (inherits(value, "formula")) {
    return(formula_argument(frame, name, value))
  }
  if (name %in% row_arguments && NROW(value) > 1) {
    if (is.character(value) && length(value) < max(frame$n, 0) && all(value %in% frame$names)) {
      return(value)
    }
    check_length(frame, value, name)
    if (name %in% c("weights", label_arguments) && is.name(expression) && is.null(dim(value))) {
      return(add_column(frame, label_of(expression), value)) # so that the result names it
    }
    return(plain_column(take_rows(frame, value), name))
  }
  if (name %in% c("labels", "better")) {
    return(as_mapping(value))
  }
  # Names count where they are the data's, and not where quantile() has put them.
  named <- is.atomic(value) && !is.null(names(value))
  if (named && (name == "start" || any(names(value) %in% names(frame$columns)))) {
    return(as.list(value))
  }
  value
}

# Named text, at any depth, as lists, which cross as dictionaries.
as_mapping <- function(value) {
  if (is.null(names(value))) value else lapply(as.list(value), as_mapping)
}

# A one-sided formula: arithmetic for an index, the terms of a model, or else a list of columns.
formula_argument <- function(frame, name, formula) {
  right <- formula[[length(formula)]]
  if (name == "index") {
    read_columns(frame, all.vars(right))
    return(paste0("(", quote_name(add_variable(frame, right, environment(formula))), ")"))
  }
  terms <- expand_terms(frame, right, environment(formula))
  if (name == "propensity") {
    return(paste("~", terms_text(terms)))
  }
  if (name %in% label_arguments && length(terms) == 1) {
    return(paste(unlist(terms), collapse = ":"))
  }
  if (!length(terms) || any(lengths(terms) > 1)) {
    refuse(
      "argument", "As a formula, ", name, " lists variables, as in ~ a + I(b * c); got ",
      deparse1(formula), "."
    )
  }
  unlist(terms)
}

# R's functions in the form that Python calls them in.
adapt_functions <- function(arguments) {
  if (is.function(arguments[["test"]]) && is.function(arguments[["simulate"]])) {
    # Python supplies a seed for each replication, and the data never leave R.
    arguments$test <- replication(arguments$test, arguments$simulate)
    arguments$simulate <- identity
  }
  if (is.function(arguments[["model"]])) {
    arguments$model <- with_named_parameters(arguments$model, names(arguments[["start"]]))
  }
  arguments
}

replication <- function(test, simulate) {
  force(test)
  force(simulate)
  function(seed) {
    set.seed(seed)
    data <- if (needs_argument(simulate)) simulate(seed) else simulate()
    result <- test(data)
    pvalue <- if (is.list(result)) result[["p.value"]] else result
    if (is.null(pvalue)) class(result)[1] else pvalue
  }
}

with_named_parameters <- function(model, labels) {
  force(model)
  force(labels)
  function(params, data) unname(model(stats::setNames(params, labels), data))
}

needs_argument <- function(fun) {
  first <- utils::head(formals(args(fun)), 1)
  length(first) && names(first) != "..." && identical(first[[1]], quote(expr = ))
}

# This goes around the whole call, since reticulate stores the generator's state when it returns.
keeping_generator <- function(code) {
  saved <- globalenv()$.Random.seed
  on.exit(
    if (is.null(saved)) {
      suppressWarnings(rm(".Random.seed", envir = globalenv()))
    } else {
      assign(".Random.seed", saved, envir = globalenv())
    }
  )
  code
}
