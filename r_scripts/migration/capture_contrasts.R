# A fitted model's contrasts, as a case describes them.

named_contrasts <- c("contr.treatment", "contr.sum", "contr.helmert", "contr.poly")

# The name of one of R's contrasts that gives this matrix, and names its coefficients alike.
contrast_name <- function(matrix, levels) Find(function(name) {
  usual <- get(name)(levels)
  identical(colnames(matrix), colnames(usual)) && identical(dim(matrix), dim(usual)) &&
    isTRUE(all.equal(c(matrix), c(usual), tolerance = 1e-14))
}, named_contrasts)

# `given` is a name or a matrix. How R was told matters, because mediate forgets some of the ways.
described_contrast <- function(given, value) {
  usual <- 1 + is.ordered(value)
  is_option <- identical(given, unname(getOption("contrasts")[usual]))
  set_by <- if (identical(given, attr(value, "contrasts"))) NULL else if (is_option) "options" else "argument"
  if (identical(given, c("contr.treatment", "contr.poly")[usual]) && is_option) return(NULL)
  levels <- levels(if (is.logical(value)) factor(value, c(FALSE, TRUE)) else as.factor(value))
  matrix <- if (is.character(given)) get(given, globalenv())(levels) else as.matrix(given)
  name <- contrast_name(matrix, levels)
  if (!is.null(name)) return(if (is.null(set_by)) name else list(name = name, set_by = set_by))
  suffixes <- colnames(matrix) %||% seq_len(ncol(matrix))
  is_named <- !anyDuplicated(suffixes) && !anyNA(suffixes) && all(nzchar(suffixes))
  if (!is_named) suffixes <- seq_len(ncol(matrix))
  columns <- lapply(setNames(seq_along(suffixes), suffixes), function(j) I(unname(matrix[, j])))
  found <- list(columns = columns)
  if (identical(given, "contr.SAS")) found$name <- given
  # A function of the script's own cannot be an option where its case runs.
  found$set_by <- if (is_option && is.null(found$name)) "argument" else set_by
  structure(found, renames = !is_named)
}

# The contrasts that are not R's usual ones. `written` has each variable as the case's formula does.
other_contrasts <- function(fit, written = NULL) {
  frame <- model.frame(fit)
  given <- if (!isS4(fit)) fit[["contrasts"]] else if (inherits(fit, "merMod")) {
    attr(lme4::getME(fit, "X"), "contrasts")
  } else {
    attr(fit, "contrasts")
  }
  # An interaction of a model's own making, such as a Cox model's strata, is not in its frame.
  given <- given[names(given) %in% names(frame)]
  found <- Filter(Negate(is.null), Map(described_contrast, given, frame[names(given)]))
  if (!length(found)) return(NULL)
  names(found) <- vapply(names(found), function(name) {
    term <- written[[name]] %||% as.name(name)
    if (is.name(term)) as.character(term) else one_line(term)
  }, "")
  structure(found, renames = any(unlist(lapply(found, attr, "renames"))))
}
