# R's values as JSON, in base R alone, because a user's R may have no package for it.

json <- function(x) {
  if (is.null(x)) return("null")
  if (is.list(x)) {
    parts <- vapply(x, json, "", USE.NAMES = FALSE)
    if (is.null(names(x))) return(paste0("[", paste(parts, collapse = ","), "]"))
    keys <- vapply(names(x), json, "")
    return(paste0("{", paste(keys, parts, sep = ":", collapse = ",", recycle0 = TRUE), "}"))
  }
  if (is.factor(x)) x <- as.character(x)
  if (is.integer(x)) {
    text <- sprintf("%d", unclass(x))
  } else if (is.numeric(x)) {
    text <- sub("Inf", "Infinity", sprintf("%.17g", as.numeric(x)), fixed = TRUE)
  } else if (is.logical(x)) {
    text <- tolower(x)
  } else if (!is.character(x)) {
    stop("it has a value of the class ", class(x)[1], ", which a case cannot hold", call. = FALSE)
  } else {
    text <- gsub('(["\\\\])', "\\\\\\1", enc2utf8(x))
    if (any(grepl("[\001-\037]", text, useBytes = TRUE))) {
      for (code in 1:31) text <- gsub(intToUtf8(code), sprintf("\\u%04x", code), text, fixed = TRUE)
    }
    text <- paste0('"', text, '"', recycle0 = TRUE)
  }
  text[is.na(x)] <- "null"
  if (
    length(x) == 1 && !inherits(x, "AsIs")
  ) text else paste0("[", paste(text, collapse = ","), "]")
}
