# From a user's fitted model to its description in a case, with the columns that it saw.

one_line <- function(x) paste(
  trimws(deparse(x, width.cutoff = 500, backtick = TRUE)), collapse = " "
)

lacking <- c(
  merMod = "mixed", lmerMod = "mixed", glmerMod = "mixed", lme = "mixed",
  gam = "generalised additive (GAM)",
  survreg = "survival", coxph = "survival", rq = "quantile", vglm = "vector generalised (VGAM)"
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

check_class <- function(fit) {
  kind <- class(fit)[1]
  if (!kind %in% c("lm", "glm", "polr")) {
    known <- lacking[intersect(class(fit), names(lacking))]
    model <- if (length(known)) paste0(known[1], " model, ")
    stop("it uses a ", model, kind, ", which migrate cannot port", call. = FALSE)
  }
  if (kind != "polr" && anyNA(coef(fit))) {
    stop(
      "the term ", names(which(is.na(coef(fit))))[1], " is collinear; take it out of the model",
      call. = FALSE
    )
  }
  other_contrasts(fit)
  if (!is.null(fit$call$offset)) stop(
    "it has an offset argument; write offset() in the formula", call. = FALSE
  )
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
described_fit <- function(fit, moving = character()) {
  check_class(fit)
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
  spec <- list(fit = class(fit)[1], formula = one_line(rewritten(as_typed(formula(fit)))))
  spec$contrasts <- other_contrasts(fit)
  if (spec$fit == "glm") {
    spec <- c(spec, fit$family[c("family", "link")])
    if (
      !identical(unlist(fit$control[1:2]), c(epsilon = 1e-8, maxit = 25))
    ) spec$control <- fit$control[1:2]
  }
  if (spec$fit == "polr") {
    spec$method <- fit$method
    spec$control <- tryCatch(
      eval(fit$call$control, environment(terms(fit))), error = function(error) NULL
    )
  }
  if (!is.null(model.weights(frame))) {
    spec$weights <- ".weights"
    columns$.weights <- unname(model.weights(frame))
  }
  if (spec$fit == "polr" && is.null(fit$Hessian)) {
    # vcov() would fit it again, from data that may no longer be in reach.
    fit$Hessian <- fit_described(spec, as.data.frame(columns, check.names = FALSE))$Hessian
  }
  list(spec = spec, columns = columns, rows = rownames(frame), fit = fit)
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
