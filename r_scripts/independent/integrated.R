# A script of ours: R's own fits, with the mediator integrated out and differentiated numerically.

has_false_variance <- function(model) {
  model$family %in% c("poisson", "bridge") ||
    (is.matrix(model$y) && any(rowSums(model$y) > 1)) ||
    (model$family == "linear" && length(unique(model$y)) == 2)
}

reference <- function(data, analysis, options) {
  formulas <- lapply(
    analysis[intersect(c("outcome", "mediator", "intermediate"), names(analysis))], safe_formula
  )
  data <- analysed_data(data, formulas, analysis)
  among_controls <- identical(
    analysis[["sampling"]][["kind"]], "case_control"
  ) && is.null(analysis[["sampling"]][["prevalence"]])
  if (among_controls) analysis$method <- "rare_outcome"
  rare <- identical(analysis[["method"]], "rare_outcome")
  four <- isTRUE(analysis[["four_way"]])
  values <- exposure_values(data[[analysis[["exposure"]]]], analysis)
  mediator_name <- all.vars(formulas$mediator)[1]
  held <- as.list(analysis[["cde_at"]])

  fit <- function(data, multipliers = 1, linearise = FALSE) {
    y <- response_of(formulas$outcome, data)
    is_case <- if (is.matrix(y)) FALSE else as.integer(factor(y)) == 2
    sampling <- sampling_of(data, analysis[["sampling"]], is_case)
    weights <- sampling$weights * multipliers
    population <- weights * !(among_controls & is_case)
    # Conditional effects stay at the whole sample's means in every replicate.
    centre <- sampling$weights * !(among_controls & is_case)
    models <- Map(function(role, formula) {
      own <- if (role == "outcome") weights else population
      free <- if (role == "outcome") analysis[["nonproportional"]]
      fit_model(
        formula, analysis[[paste0(role, "_family")]], data, own, isTRUE(analysis[["firth"]]), free,
        isTRUE(options[["nnet"]])
      )
    }, names(formulas), formulas)
    if (!length(held)) {
      column <- data[[mediator_name]]
      is_discrete <- models$mediator$kind %in% c("binary", "ordinal", "nominal")
      held <<- as.list(if (is_discrete) sort(unique(column)) else weighted.mean(column, weights))
    }
    row_means <- formula_means(
      models, data, analysis, values, held, centre, options[["step"]] %||% 0.4
    )
    if (
      identical(analysis[["probit_scale"]], "estimated")
    ) models$probit <- fit_model(formulas$outcome, "probit", data, weights)
    pars <- lapply(models, `[[`, "par")
    shares <- if (isTRUE(analysis[["conditional"]])) 1 else population / sum(population)
    averaged <- function(cells) lapply(cells, function(x) colSums(x * shares))
    cells <- row_means(pars)
    means <- averaged(cells)
    scales <- scales_of(models$outcome$kind, rare, four, !among_controls)
    effects <- function(flat) effects_of(
      relist(flat, means), models$outcome, values, held, scales, rare, four
    )
    found <- list(coefficients = pars, effects = effects(unlist(means)))
    found$logged <- is_logged(names(found$effects), four)
    if (!linearise) return(found)

    model_cov <- as.matrix(Matrix::bdiag(lapply(models, function(model) unname(model$cov))))
    # The median of ratios has kinks, which a longer step would cross.
    reach <- if (is.null(models$probit)) 0.003 else 1e-4
    by_parameter <- jacobian(
      function(flat) unlist(averaged(row_means(relist(flat, pars)))), unlist(pars), model_cov, reach
    )
    by_mean <- complex_jacobian(effects, unlist(means))
    own <- sweep(do.call(cbind, cells), 2, unlist(means)) * shares
    if (nrow(own) == 1) own <- matrix(0, nrow(data), ncol(own))
    own <- own %*% t(by_mean)
    slopes <- by_mean %*% by_parameter
    is_model_valid <- sampling$is_simple && is.null(models$probit) &&
      is.null(models$intermediate) && !any(sapply(models, has_false_variance))
    cov <- analysis[["inference"]][["cov"]] %||% if (is_model_valid) "model" else "HC0"
    if (cov == "model") {
      found$covariance <- model_cov
      variance <- slopes %*% model_cov %*% t(slopes) + variance_of_total(own, sampling)
    } else {
      influence <- do.call(cbind, lapply(models, function(model) model$influence(cov)))
      penalties <- lapply(models, function(model) unname(model$penalty %||% (0 * model$cov)))
      penalty <- as.matrix(Matrix::bdiag(penalties))
      found$covariance <- variance_of_total(influence, sampling) + penalty
      variance <- variance_of_total(influence %*% t(slopes) + own, sampling) +
        slopes %*% penalty %*% t(slopes)
    }
    c(found, list(errors = sqrt(diag(variance))))
  }
  inferred_rows(fit, data, analysis)
}
