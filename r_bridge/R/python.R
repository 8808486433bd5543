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
  # reticulate takes the fallback only where the user has chosen no Python.
  recorded <- recorded_python()
  if (!is.null(recorded) && !nzchar(Sys.getenv("RETICULATE_PYTHON_FALLBACK"))) {
    Sys.setenv(RETICULATE_PYTHON_FALLBACK = recorded)
    on.exit(Sys.unsetenv("RETICULATE_PYTHON_FALLBACK"))
  }
  # Debian's reticulate takes any folder with a pyproject.toml for a Poetry project.
  quiet <- function(each) {
    if (grepl("Poetry", conditionMessage(each), fixed = TRUE)) invokeRestart("muffleWarning")
  }
  import <- function() withCallingHandlers(reticulate::import("sdformula"), warning = quiet)
  package <- tryCatch(import(), error = function(error) {
    reason <- strsplit(conditionMessage(error), "\n", fixed = TRUE)[[1]][1]
    refuse("dependency", "The Python package sdformula cannot be loaded (", reason, ").", advice())
  })
  version <- getNamespaceVersion("sdformula")[[1]]
  if (!identical(package$`__version__`, version)) {
    refuse(
      "dependency", "The R package sdformula has version ", version, " and the Python package ",
      package$`__version__`, ".", advice()
    )
  }
  reticulate::import("sdformula.r._calls")$exchange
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
