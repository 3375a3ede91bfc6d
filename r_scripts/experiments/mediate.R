# Experiments on mediation's mediate and medsens.

# The symmetric root, by Jacobi's rotations, which keep small eigenvalues (Demmel and Veselic 1992).
accurate_root <- function(sigma) {
  vectors <- diag(nrow(sigma))
  pairs <- which(upper.tri(sigma), arr.ind = TRUE)
  for (sweep in 1:15) for (k in seq_len(nrow(pairs))) {
    two <- pairs[k, ]
    block <- sigma[two, two]
    if (block[1, 2] == 0) next
    angle <- atan(2 * block[1, 2] / (block[1, 1] - block[2, 2])) / 2
    turn <- matrix(c(cos(angle), sin(angle), -sin(angle), cos(angle)), 2)
    sigma[, two] <- sigma[, two] %*% turn
    sigma[two, ] <- crossprod(turn, sigma[two, ])
    sigma[two[1], two[2]] <- sigma[two[2], two[1]] <- 0
    vectors[, two] <- vectors[, two] %*% turn
  }
  vectors %*% (sqrt(pmax(diag(sigma), 0)) * t(vectors))
}

# The same standard normal draws, turned by the accurate root.
with_accurate_root <- function(rmvnorm) function(n, mean, sigma, ...) {
  standard <- rmvnorm(n, mean = 0 * mean, sigma = diag(length(mean)))
  root <- accurate_root(as.matrix(sigma))
  own <- seq_along(mean)
  standard[, own] <- sweep(standard[, own, drop = FALSE] %*% root, 2, mean, "+")
  standard
}

with_own_contrasts <- function(model.matrix) function(object, data, ...) {
  fit <- model_with_terms(object)$fit
  contrasts <- if (isS4(fit)) attr(lme4::getME(fit, "X"), "contrasts") else fit[["contrasts"]]
  if (is.null(contrasts) || ...length()) return(model.matrix(object, data, ...))
  # mediate may have put 0 and 1 in a logical's place.
  for (name in names(contrasts)) if (is.numeric(data[[name]])) data[[name]] <- data[[name]] == 1
  model.matrix(object, data, contrasts.arg = contrasts)
}

# A model frame holds a transform's values. They are computed again from its plain columns.
with_fresh_transforms <- function(kept) function(model.matrix) function(object, data, ...) {
  model <- model_with_terms(object)
  if (is.null(model)) return(model.matrix(object, data, ...))
  variables <- as.list(attr(object, "variables"))[-1]
  recipes <- as.list(attr(object, "predvars"))[-1]
  columns <- as.list(model$data[rownames(data), , drop = FALSE])
  plain <- intersect(names(data), names(columns))
  columns[plain] <- as.list(data)[plain]
  # Where mediate has set factor(g), g has that level's value.
  for (k in which(names(data) %in% kept & grepl("^(as[.])?factor[(][^(),]+[)]$", names(data)))) {
    name <- all.vars(variables[[k]])
    columns[[name]] <- model$data[[name]][match(data[[k]], as.character(model$data[[name]]))]
    if (name %in% plain) data[[name]] <- columns[[name]]
  }
  for (k in seq_along(variables)[-1]) {
    if (!is.call(variables[[k]]) || names(data)[k] %in% kept) next
    # A term that mediate has set, such as scale(dose), may lie inside this one.
    is_inside <- vapply(kept, grepl, NA, names(data)[k], fixed = TRUE) & !kept %in% names(model$data)
    recipe <- recipes[[k]]
    for (name in intersect(kept[is_inside], names(data))) {
      columns[[name]] <- data[[name]]
      recipe <- str2lang(gsub(name, paste0("`", name, "`"), deparse1(recipe), fixed = TRUE))
    }
    value <- eval(recipe, columns, environment(object))
    data[[k]] <- if (is.factor(value)) factor(value, levels(data[[k]]), ordered = is.ordered(value)) else value
  }
  model.matrix(object, data, ...)
}

# From draws of a model's response back to the values of the one column in it.
undone <- function(draws, model) {
  response <- formula(model$fit)[[2]]
  frame <- model.frame(model$fit)
  raw <- model$data[rownames(frame), all.vars(response)]
  if (is.factor(frame[[1]])) {
    by_level <- raw[match(levels(frame[[1]]), frame[[1]])]
    return(by_level[draws + !inherits(model$fit, "polr")])
  }
  switch(if (is.call(response)) as.character(response[[1]]) else "I",
    I = draws, log = exp(draws), log2 = 2^draws, log10 = 10^draws, log1p = expm1(draws),
    scale = mean(model$data[[all.vars(response)]]) + sd(model$data[[all.vars(response)]]) * draws,
    stop("The response cannot be undone.")
  )
}

# Each of the outcome's terms is computed from the mediator that a draw stands for.
with_mediator_on_its_scale <- function(mediator) function(model.matrix) function(object, data, ...) {
  model <- model_with_terms(object)
  if (is.null(model) || identical(model, fitted_models[[1]])) return(model.matrix(object, data, ...))
  name <- all.vars(formula(fitted_models[[1]]$fit)[[2]])
  columns <- as.list(model$data[rownames(data), , drop = FALSE])
  plain <- intersect(names(data), names(columns))
  columns[plain] <- as.list(data)[plain]
  columns[[name]] <- undone(data[[mediator]], fitted_models[[1]])
  recipes <- as.list(attr(object, "predvars"))[-1]
  for (k in seq_along(recipes)[-1]) {
    if (name %in% all.vars(recipes[[k]])) data[[k]] <- eval(recipes[[k]], columns, environment(object))
  }
  model.matrix(object, data, ...)
}

# medsens gets the same models, with the compared exposures as the first two levels, or as 0 and 1.
with_control_as_origin <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    treat <- analysis[["treat"]]
    values <- c(analysis[["control_value"]] %||% 0, analysis[["treat_value"]] %||% 1)
    if (!treat %in% names(data)) {
      # A term becomes a column, so that it can be coded again.
      data[[".exposure"]] <- drop(eval(checked_call(str2lang(treat)), data, formula_functions))
      for (model in c("model_m", "model_y")) {
        analysis[[model]]$formula <- gsub(treat, ".exposure", analysis[[model]]$formula, fixed = TRUE)
      }
      treat <- analysis[["treat"]] <- ".exposure"
    }
    if (is.numeric(data[[treat]])) {
      data[[treat]] <- (data[[treat]] - values[1]) / (values[2] - values[1])
      analysis[c("control_value", "treat_value")] <- list(0, 1)
    } else {
      data[[treat]] <- factor(data[[treat]], union(values, levels(factor(data[[treat]]))))
    }
    reference(data, analysis, options)
  }
}

# medsens stops when its coefficients' squared steps sum to under eps, whatever their units are.
with_relative_eps <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    fits <- lapply(analysis[c("model_m", "model_y")], fit_described, data)
    analysis[["medsens"]]$eps <- 1e-22 * sum(unlist(lapply(fits, coef))^2, na.rm = TRUE)
    reference(data, analysis, options)
  }
}

# Each summary in a formula, such as mean(m), keeps the value that it had in the first fit.
with_fixed_summaries <- function(reference) {
  known <- new.env()
  for (name in c("mean", "median", "sd", "min", "max")) formula_functions[[name]] <- local({
    summarise <- formula_functions[[name]]
    function(...) {
      call <- deparse1(sys.call())
      known[[call]] <- known[[call]] %||% summarise(...)
      known[[call]]
    }
  })
  reference
}

# The offset becomes one more column, whose coefficient is 1 in every draw.
with_offset_column <- function(model.matrix) function(object, data, ...) {
  offset <- Reduce(`+`, as.list(data)[attr(object, "offset")], 0)
  cbind(model.matrix(object, data, ...), offset = offset)
}

with_unit_coefficient <- function(rmvnorm) function(...) cbind(rmvnorm(...), offset = 1)

with_exact_ties <- function(pval) function(x, estimate) {
  rounding <- 1e-12 * max(abs(x[is.finite(x)]))
  exact <- function(values) replace(values, which(abs(values) < rounding), 0)
  pval(exact(x), exact(estimate))
}

with_exact_halves <- function(rbinom) function(n, size, prob) {
  rbinom(n, size, replace(prob, abs(prob - 0.5) < 1e-13, 0.5))
}
