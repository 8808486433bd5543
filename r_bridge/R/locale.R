# In the C locale R has no encoding for text beyond ASCII, and writes its bytes as "<c3><a2>".
# Such text comes from scripts and files in UTF-8, so each call reads and prints it as that.

in_utf8 <- function(code) {
  locale <- Sys.getlocale("LC_CTYPE")
  if (locale %in% c("C", "POSIX")) {
    on.exit(Sys.setlocale("LC_CTYPE", locale))
    for (each in c("C.UTF-8", "en_US.UTF-8", "UTF-8", ".UTF-8")) {
      if (nzchar(suppressWarnings(Sys.setlocale("LC_CTYPE", each)))) break
    }
  }
  code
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
