# A design from the survey package gives its variables, its weights and its first-stage clusters.

is_survey <- function(data) {
  inherits(data, c("survey.design", "svyrep.design"))
}

check_survey <- function(design) {
  if (inherits(design, "svyrep.design")) {
    refuse(
      "data", "Replicate weights do not say which rows were sampled together. Pass the ",
      "svydesign() that they came from, or a data frame with weights = and cluster = ."
    )
  }
  if (!is.data.frame(design$variables) || !is.data.frame(design$cluster)) {
    refuse(
      "data", "A design of class ", class(design)[1], " does not hold its variables and clusters ",
      "as svydesign() does for a data frame. Pass a data frame with weights = and cluster = ."
    )
  }
  design
}

# The columns of the data that the weights and the clusters were read from.
survey_columns <- function(design) {
  c(names(design$allprob), names(design$cluster))
}

# The arguments `weights` and `cluster`, as names of columns that this adds to the frame.
survey_arguments <- function(frame, given) {
  design <- frame$survey
  if (length(twice <- intersect(given, c("weights", "cluster")))) {
    refuse(
      "argument", "The survey design sets ", twice[1], " already. Leave that argument out, or ",
      "pass the design's $variables as data."
    )
  }
  arguments <- list()
  weights <- 1 / as.vector(design$prob) # 0 for the rows that subset() has set aside
  if (any(weights != weights[1])) {
    arguments$weights <- add_column(frame, "survey weights", weights)
  }
  units <- design$cluster[[1]]
  strata <- design$strata[[1]]
  if (any(strata != strata[match(units, units)])) {
    units <- interaction(strata, units, drop = TRUE) # they are numbered within each stratum
  }
  if (anyDuplicated(units)) {
    arguments$cluster <- add_column(frame, "survey clusters", units)
  }
  arguments
}

survey_notes <- function(design) {
  ignored <- c(
    if (isTRUE(design$has.strata)) "strata",
    if (!is.null(design$fpc$popsize)) "finite population correction",
    if (!is.null(design$postStrata)) "gain from calibration"
  )
  if (length(ignored)) {
    paste0(
      "The survey's weights and clusters are used, but not its ", paste(ignored, collapse = " or "),
      ". That is conservative: p-values and standard errors tend to be too large."
    )
  }
}
