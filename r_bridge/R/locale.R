# In the C locale R has no encoding for text beyond ASCII, and writes its bytes as "<c3><a2>".
# Such text comes from scripts and files in UTF-8, so each call reads and prints it as that.

in_utf8 <- function(code) {
  locale <- Sys.getlocale("LC_CTYPE")
  if (locale %in% c("C", "POSIX")) {
    bridge$c_locale <- TRUE
    on.exit({
      bridge$c_locale <- FALSE
      Sys.setlocale("LC_CTYPE", locale)
    })
    for (each in c("C.UTF-8", "en_US.UTF-8", "UTF-8", ".UTF-8")) {
      if (nzchar(suppressWarnings(Sys.setlocale("LC_CTYPE", each)))) break
    }
  }
  code
}

# In the C locale, text that is marked as UTF-8 never equals the same bytes without the mark. So
# what comes back is marked only if the user's own names or labels were.
note_marks <- function(call, values) {
  text <- if (is.character(values)) values else levels(values)
  if (isTRUE(bridge$c_locale) && any(Encoding(as.character(text)) != "unknown")) {
    call$marked <- TRUE
  }
}

as_given <- function(value, call) {
  if (isTRUE(bridge$c_locale) && is.null(call$marked)) with_encoding(value, "unknown") else value
}

# Graphics devices, though, need the mark.
for_drawing <- function(value) {
  in_utf8(if (isTRUE(bridge$c_locale)) with_encoding(value, "UTF-8") else value)
}

with_encoding <- function(x, encoding) {
  kept <- attributes(x)
  if (is.character(x)) {
    Encoding(x) <- encoding
  } else if (is.list(x)) {
    x <- lapply(unclass(x), with_encoding, encoding)
  }
  if (!is.null(kept) && (is.atomic(x) || is.list(x))) {
    attributes(x) <- lapply(kept, with_encoding, encoding)
  }
  x
}

# A name made in the C locale from text marked as UTF-8 reads <U+00E2>. This restores the names in
# an expression that are so spelled for one of the columns.
restore_names <- function(expression, columns) {
  if (!any(grepl("<U+", all.vars(expression), fixed = TRUE)) || !length(columns)) {
    return(expression)
  }
  columns <- columns[nzchar(columns)]
  escaped <- iconv(enc2utf8(columns), "UTF-8", "ASCII", sub = "Unicode")
  names <- stats::setNames(lapply(columns, as.name), escaped)
  expression[] <- lapply(as.list(expression), function(part) do.call(substitute, list(part, names)))
  expression
}
