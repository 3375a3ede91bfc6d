# From a fitted model's terms to a formula that pymed knows, with the columns that it saw.

one_line <- function(x) paste(
  trimws(deparse(x, width.cutoff = 500, backtick = TRUE)), collapse = " "
)

# By name, the contrasts that are not the default for their factor.
other_contrasts <- function(fit) {
  frame <- model.frame(fit)
  found <- Map(function(name, given) {
    usual <- if (is.ordered(frame[[name]])) "contr.poly" else "contr.treatment"
    if (identical(given, usual)) return(NULL)
    is_column <- name %in% all.vars(terms(fit))
    known <- Find(function(kind) {
      if (!is.matrix(given)) return(identical(given, kind))
      isTRUE(all.equal(given, get(kind)(nrow(given)), check.attributes = FALSE))
    }, c("contr.sum", "contr.helmert", "contr.poly", "contr.treatment"))
    # A matrix of the user's own names the coefficients by its columns.
    has_own_names <- is.matrix(given) && !is.null(known) && !identical(
      colnames(given), colnames(get(known)(rownames(given) %||% nrow(given)))
    )
    if (!is_column || is.null(known) || has_own_names) {
      stop(name, " has contrasts that rcompat lacks", call. = FALSE)
    }
    known
  }, names(fit$contrasts), fit$contrasts)
  found <- Filter(Negate(is.null), found)
  if (length(found)) found
}

# A term's own columns on the rows used, if they can still be found and still give the term.
raw_columns <- function(term, value, fit, frame) {
  tryCatch(
    {
      home <- environment(terms(fit))
      source <- fit[["data"]] %||% eval(fit$call$data, home)
      names <- setdiff(all.vars(term), c("T", "F"))
      columns <- lapply(setNames(nm = names), function(name) eval(as.name(name), source, home))
      kept <- if (is.data.frame(source)) match(
        rownames(frame), rownames(source)
      ) else as.integer(rownames(frame))
      columns <- lapply(
        columns,
        function(x) if (is.atomic(x) && length(x) >= max(kept)) x[kept] else stop("no column")
      )
      again <- eval(checked_call(term), columns, formula_functions)
      if (is.factor(again)) again <- droplevels(again)
      same <- identical(levels(again), levels(value)) &&
        isTRUE(
          all.equal(
            c(unclass(again)), c(unclass(value)), tolerance = 1e-13, check.attributes = FALSE
          )
        )
      if (same) columns
    },
    error = function(error) NULL
  )
}

# A term that cannot be rebuilt from its columns is stored as R computed it, under its own name.
described_terms <- function(fit, moving) {
  frame <- model.frame(fit)
  terms <- as.list(attr(terms(fit), "variables"))[-1]
  columns <- list()
  frozen <- list()
  for (k in seq_along(terms)) {
    term <- terms[[k]]
    value <- frame[[k]]
    own <- if (is.name(term) && NCOL(value) == 1) setNames(list(value), as.character(term))
    own <- own %||% if (!is.name(term)) raw_columns(term, value, fit, frame)
    if (is.null(own)) {
      name <- term_names(one_line(term))
      if (
        any(
          all.vars(term) %in% moving
        ) || k %in% attr(terms(fit), "offset") || (k == 1 && NCOL(value) > 1)
      ) {
        stop(
          "the term ", name, " cannot be rebuilt from the data; write it with the functions that ",
          "pymed's formulas know, such as I(), ifelse() and factor()", call. = FALSE
        )
      }
      if (NCOL(value) > 1) name <- paste0(name, colnames(value) %||% seq_len(ncol(value)))
      own <- setNames(
        if (is.matrix(value)) lapply(
          seq_along(name), function(j) unname(value[, j])
        ) else list(value),
        name
      )
      total <- Reduce(function(a, b) call("+", a, b), lapply(name, as.name))
      frozen[[one_line(term)]] <- if (length(name) > 1) call("(", total) else total
    }
    columns <- merged(columns, own)
  }
  rewritten <- function(node) {
    if (!is.call(node) && !is.name(node)) return(node)
    is_operator <- is.call(node) && as.character(node[[1]])[1] %in% c(
      "~", "+", "-", "*", "/", ":", "^", "(", "%in%"
    )
    if (is_operator) as.call(
      c(node[[1]], lapply(as.list(node)[-1], rewritten))
    ) else frozen[[one_line(node)]] %||% node
  }
  list(
    formula = one_line(rewritten(as_typed(formula(fit)))), contrasts = other_contrasts(fit),
    columns = columns
  )
}

merged <- function(columns, more) {
  for (name in names(more)) {
    value <- more[[name]]
    value <- if (
      is.character(value)
    ) factor(value) else if (is.factor(value)) droplevels(value) else c(unclass(value))
    if (anyNA(levels(value)) || ("" %in% levels(value) && anyNA(value))) {
      stop(name, " has a level that would be read as missing; give it a name", call. = FALSE)
    }
    known <- columns[[name]]
    if (!is.null(known) && !isTRUE(all.equal(known, value, tolerance = 0, check.names = FALSE))) {
      stop(
        "its models disagree on the values of ", name, ", so R ran on misaligned rows",
        call. = FALSE
      )
    }
    columns[[name]] <- value
  }
  columns
}
