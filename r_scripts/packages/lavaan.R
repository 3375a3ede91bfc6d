# lavaan (Rosseel 2012): a linear path model, with each effect as a defined parameter.

# A model's design columns, under names that lavaan can read, and a label for each coefficient.
equation_of <- function(formula, data, number) {
  if (!is.name(formula[[2]]) || !is.null(attr(terms(formula), "offset"))) {
    stop("This reference needs a plain column on each left side, and no offset")
  }
  fit <- lm(formula, data)
  columns <- model.matrix(fit)[, -1, drop = FALSE]
  list(
    fit = fit, columns = columns, response = as.character(formula[[2]]),
    labels = sprintf("b%d_%d", number, seq_len(ncol(columns)))
  )
}

# How far an equation's prediction moves between two values of a variable, in lavaan's syntax.
change_in <- function(equation, data, name, low, high) {
  design <- function(value) {
    changed <- with_values(data, setNames(list(value), name))
    model.matrix(delete.response(terms(equation$fit)), changed, xlev = equation$fit$xlevels)
  }
  steps <- (design(high) - design(low))[, -1, drop = FALSE]
  if (any(abs(sweep(steps, 2, steps[1, ])) > 1e-9)) {
    stop("This reference needs one slope for all rows. Fix each moderator with at.")
  }
  paste0("(", paste(sprintf("(%.15f)*%s", steps[1, ], equation$labels), collapse = " + "), ")")
}

paths_from <- function(start, mediators) {
  children <- Filter(function(name) tail(start, 1) %in% mediators$parents[[name]], mediators$names)
  longer <- lapply(children, function(child) paths_from(c(start, child), mediators))
  c(list(start), unlist(longer, recursive = FALSE))
}

defined_effects <- function(equations, data, mediators, exposure, control, treated) {
  outcome <- equations[[length(equations)]]
  exposed <- Filter(function(name) exposure %in% all.vars(mediators$formulas[[name]]), mediators$names)
  paths <- unlist(lapply(exposed, paths_from, mediators), recursive = FALSE)
  products <- vapply(paths, function(path) {
    first <- change_in(equations[[path[1]]], data, exposure, control, treated)
    later <- Map(change_in, c(equations[path[-1]], list(outcome)), list(data), path, 0, 1)
    paste(c(first, later), collapse = " * ")
  }, "")
  direct <- change_in(outcome, data, exposure, control, treated)
  summed <- function(terms) paste(c(paste0("0*", outcome$labels[1]), terms), collapse = " + ")
  effects <- data.frame(
    effect = c("pnde", "tnie", "te"), path = "",
    value = c(direct, summed(products), summed(c(direct, products)))
  )
  if (length(mediators$names) == 1) return(effects)
  firsts <- vapply(paths, `[`, "", 1)
  through <- vapply(mediators$names, function(name) summed(products[firsts == name]), "")
  rbind(
    effects, data.frame(effect = "indirect", path = mediators$names, value = through),
    data.frame(
      effect = "product", path = vapply(paths, paste, "", collapse = " > "), value = products
    )[order(lengths(paths)), ]
  )
}

# The equations in lavaan's syntax, and the data under the names that it uses.
path_model <- function(equations, data, mediators) {
  responses <- names(equations)
  columns <- do.call(cbind, c(list(as.matrix(data[responses])), lapply(equations, `[[`, "columns")))
  colnames(columns) <- term_names(colnames(columns))
  columns <- columns[, !duplicated(colnames(columns))]
  safe <- function(names) paste0("v", match(term_names(names), colnames(columns)))
  lines <- vapply(equations, function(own) {
    terms <- paste0(own$labels, "*", safe(colnames(own$columns)), collapse = " + ")
    paste(safe(own$response), "~", terms)
  }, "")
  if (!mediators$in_sequence && length(mediators$names) > 1) {
    terms <- lapply(equations[mediators$names], function(own) sort(colnames(own$columns)))
    # Otherwise lavaan's joint fit is not least squares.
    if (length(unique(terms)) > 1) stop("This reference needs the same terms for parallel mediators")
    lines <- c(lines, combn(safe(mediators$names), 2, paste, collapse = " ~~ "))
  }
  list(lines = lines, data = setNames(as.data.frame(columns), safe(colnames(columns))))
}

reference <- function(data, analysis, options) {
  need("lavaan")
  mediators <- mediators_of(data, analysis)
  formulas <- c(mediators$formulas, safe_formula(analysis[["outcome"]]))
  names(formulas)[length(formulas)] <- all.vars(formulas[[length(formulas)]])[1]
  data <- complete_data(data, formulas)
  outcome_family <- default_family(data[[tail(names(formulas), 1)]])
  if (any(c(mediators$families, analysis[["outcome_family"]] %||% outcome_family) != "linear")) {
    stop("This reference takes only linear models")
  }
  equations <- Map(equation_of, formulas, list(data), seq_along(formulas))
  exposure <- analysis[["exposure"]]
  values <- exposure_values(data[[exposure]], analysis)
  table <- NULL
  for (point in points_of(analysis)) for (treated in values[-1]) {
    fixed <- with_values(data, point$values)
    effects <- defined_effects(equations, fixed, mediators, exposure, values[1], treated)
    contrast <- paste(shown(treated), "vs", shown(values[1]))
    table <- rbind(table, cbind(effects, scale = "difference", contrast, at = point$label))
  }
  if (isTRUE(analysis[["differences"]])) {
    table <- differences_of(table, function(one, other) sprintf("(%s) - (%s)", one, other))
  }

  model <- path_model(equations, data, mediators)
  labels <- paste0("effect", seq_len(nrow(table)))
  # lavaan 0.7 moved the settings of its Gauss-Newton search.
  tight <- list(optim.gn.tol.x = 1e-11)
  if ("gn.args" %in% names(lavaan::lavOptions())) {
    tight <- list(gn.args = list(tol_x = 1e-11, tol_g = 1e-11))
  }
  fit <- do.call("sem", envir = asNamespace("lavaan"), c(tight, list(
    paste(c(model$lines, paste(labels, ":=", table$value)), collapse = "\n"), model$data,
    meanstructure = TRUE, se = "robust.huber.white", information = "observed",
    optim.method = "GN"
  )))
  found <- lavaan::parameterEstimates(fit)
  found <- found[match(labels, found$label), ]
  names <- path_names(table)
  estimates <- rows("effects", names, found$est)
  # lavaan's other errors divide each residual sum of squares by n, and pymed's by n - p.
  if (!identical(analysis[["inference"]][["cov"]], "HC0")) return(estimates)
  rbind(
    estimates, rows("standard errors", names, found$se),
    limit_rows(names, found$ci.lower, found$ci.upper)
  )
}
