# The way to Python. `bridge$exchange(request, callback)` takes and returns raw vectors.
# sdformula.r.expose() sets it under rpy2; otherwise the first call sets it through reticulate.
bridge <- new.env(parent = emptyenv())

python_exchange <- function() {
  if (is.null(bridge$exchange)) {
    bridge$exchange <- connect_reticulate()
  }
  bridge$exchange
}

connect_reticulate <- function() {
  if (!requireNamespace("reticulate", quietly = TRUE)) {
    refuse(
      "dependency", "sdformula reaches Python through reticulate. ",
      'Install it with: install.packages("reticulate")'
    )
  }
  python <- chosen_python()
  if (is.null(python) && !is.null(python <- recorded_python())) {
    # Any weaker hint loses to RStudio's fallback, or to an environment in the working folder.
    Sys.setenv(RETICULATE_PYTHON = python)
    on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
  }
  explain <- function(error) {
    check_reticulate_fits(python)
    reason <- strsplit(conditionMessage(error), "\n", fixed = TRUE)[[1]][1]
    refuse("dependency", "The Python package sdformula cannot be loaded (", reason, ").", advice())
  }
  package <- tryCatch(import_module("sdformula"), error = explain)
  version <- getNamespaceVersion("sdformula")[[1]]
  if (!identical(package$`__version__`, version)) {
    refuse(
      "dependency", "The R package sdformula has version ", version, " and the Python package ",
      package$`__version__`, ".", advice()
    )
  }
  tryCatch(import_module("sdformula.r._calls")$exchange, error = explain)
}

import_module <- function(name) {
  expected <- function(each) {
    # Debian's reticulate takes any folder with a pyproject.toml for a Poetry project, and the
    # failure of its own script is explained by check_reticulate_fits().
    if (grepl("Poetry|config[.]py", conditionMessage(each))) invokeRestart("muffleWarning")
  }
  sys <- withCallingHandlers(reticulate::import("sys", convert = FALSE), warning = expected)
  # reticulate puts the working folder first, where a clone named sdformula would hide the package.
  path <- reticulate::py_get_attr(sys, "path")
  folders <- reticulate::py_to_r(path)
  reticulate::py_set_attr(sys, "path", as.list(folders[nzchar(folders)]))
  on.exit(reticulate::py_set_attr(sys, "path", path))
  reticulate::import(name)
}

# The Python that the user has asked reticulate for, or NULL.
chosen_python <- function() {
  named <- Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV"))
  # reticulate has no public record of use_python(), use_virtualenv() and use_condaenv().
  required <- get0(".globals", asNamespace("reticulate"))$required_python_version
  chosen <- c(named[nzchar(named)], required)
  if (length(chosen)) chosen[[1]]
}

# Before version 1.34, reticulate needs a module that Python 3.12 removed.
check_reticulate_fits <- function(python) {
  reticulate <- utils::packageVersion("reticulate")
  if (reticulate >= "1.34" || reticulate::py_available()) {
    return(invisible())
  }
  if (is.null(python)) {
    python <- Sys.which("python3")
  } else if (dir.exists(python)) {
    python <- file.path(python, if (.Platform$OS.type == "windows") "Scripts" else "bin", "python")
  }
  said <- tryCatch(system2(python, "--version", stdout = TRUE), condition = function(each) "")
  version <- numeric_version(sub("^Python ([0-9]+[.][0-9]+).*", "\\1", said[1]), strict = FALSE)
  if (isTRUE(version >= "3.12")) {
    refuse(
      "dependency", "reticulate ", format(reticulate), " is too old for Python ", format(version),
      " (", python,
      '). Update it with install.packages("reticulate") and restart R, or set sdformula up with ',
      "an older Python: make clean && make r PYTHON=python3.11"
    )
  }
}

# The Python that ran `python -m sdformula.r --install`, if it is still there.
recorded_python <- function() {
  record <- system.file("python", package = "sdformula")
  python <- if (nzchar(record)) readLines(record, encoding = "UTF-8")
  if (length(python) == 1 && file.exists(python)) python
}

advice <- function() {
  started <- reticulate::py_available()
  python <- if (started) shQuote(reticulate::py_config()$python) else "python3"
  paste0(
    if (started) paste0(" R is using ", python, "."),
    "\nIn a terminal, in sdformula's source folder, run:\n",
    "  ", python, ' -m pip install ".[examples,plot]"\n',
    "  ", python, " -m sdformula.r --install\n",
    "and restart R. If another Python has it already, restart R and first run:\n",
    '  Sys.setenv(RETICULATE_PYTHON = "/path/to/that/python")'
  )
}

new_condition <- function(message, classes, kind, call = NULL) {
  structure(
    list(message = message, call = call),
    class = c(classes, paste0("sdformula_", kind), kind, "condition")
  )
}

# An error of the class that Python would give it: "formula", "data", "argument" or "dependency".
refuse <- function(cause, ...) {
  stop(new_condition(paste0(...), paste0("sdformula_", cause, "_error"), "error"))
}

# Likewise a warning; its `kind` may be NULL.
doubt <- function(kind, ...) {
  warning(new_condition(paste0(...), sprintf("sdformula_%s_warning", kind), "warning"))
}
