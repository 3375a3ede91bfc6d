# A script of ours: a natural effect model by glm, with every estimated quantity in its sandwich.

# The values at which the exposure is copied: a vector with one element for each copy of each row.
hypothetical_exposures <- function(data, analysis, working, model, weights) {
  name <- analysis[["exposure"]]
  x <- data[[name]]
  if (!is.numeric(x) || length(unique(x)) == 2) return(rep(sort(unique(x)), each = nrow(data)))
  shares <- seq(0.05, 0.95, length.out = analysis[["quantiles"]] %||% 5)
  if (!is.null(analysis[["exposure_model"]])) {
    below <- cumsum(weights[order(x)]) / sum(weights)
    quantiles <- sapply(shares, function(share) sort(x)[which(below >= share - 1e-9)[1]])
    if (anyDuplicated(quantiles)) quantiles <- quantile(unique(x), shares - 1e-9, type = 1)
    return(rep(unname(quantiles), each = nrow(data)))
  }
  covariates <- data[intersect(all.vars(working[[3]]), all.vars(model[[3]]))]
  fit <- lm(x ~ ., cbind(x = x, covariates), weights = weights)
  sigma <- sqrt(sum(weights * residuals(fit)^2) / (sum(weights) - fit$rank))
  c(outer(fitted(fit), sigma * qnorm(shares), `+`))
}

working_models <- function(formulas, analysis, data, weights, is_continuous) {
  family <- analysis[["mediator_family"]] %||% analysis[["outcome_family"]]
  is_imputation <- is.null(analysis[["weighting"]])
  if (is_imputation && default_family(response_of(formulas$working, data)) != "logit") {
    family <- family %||% analysis[["family"]]
  }
  models <- list(fit_model(formulas$working, family, data, weights))
  names(models) <- if (is_imputation) "imputation" else "mediator"
  if (is.null(formulas$exposure)) return(models)
  models$exposure <- fit_model(formulas$exposure, analysis[["exposure_family"]], data, weights)
  if (is_continuous) {
    alone <- formulas$exposure
    alone[[3]] <- 1
    models[["marginal exposure"]] <- fit_model(alone, models$exposure$family, data, weights)
  }
  models
}

reference <- function(data, analysis, options) {
  name <- analysis[["exposure"]]
  is_weighting <- !is.null(analysis[["weighting"]])
  texts <- list(
    model = analysis[["model"]], working = analysis[["weighting"]] %||% analysis[["imputation"]]
  )
  texts$exposure <- analysis[["exposure_model"]]
  formulas <- lapply(texts, safe_formula)
  if (!is_weighting && anyNA(response_of(formulas$model, data))) {
    stop("This reference needs every outcome. Use medflex, which imputes the missing ones.")
  }
  data <- analysed_data(data, formulas, analysis)
  copies <- paste0(name, 0:1)
  if (!copies[1] %in% all.vars(formulas$model)) copies <- c("a0", "a1")
  values <- exposure_values(data[[name]], analysis)
  is_continuous <- is.numeric(data[[name]]) && length(unique(data[[name]])) > 2
  observed <- response_of(formulas$model, data)
  family <- native_family(analysis[["family"]] %||% default_family(observed), quasi = TRUE)
  scale <- c(identity = "difference", log = "ratio", logit = "odds_ratio")[[family$link]]

  fit <- function(data, multipliers = 1, linearise = FALSE) {
    sampling <- sampling_of(data, analysis[["sampling"]], response_of(formulas$model, data) == 1)
    weights <- sampling$weights * multipliers
    models <- working_models(formulas, analysis, data, weights, is_continuous)
    hypothetical <- hypothetical_exposures(
      data, analysis, formulas$working, formulas$model, sampling$weights
    )
    row <- rep_len(seq_len(nrow(data)), length(hypothetical))
    copied <- data[row, , drop = FALSE]
    copied[[copies[2 - is_weighting]]] <- copied[[name]]
    copied[[name]] <- copied[[copies[1 + is_weighting]]] <- hypothetical
    density <- function(model, par, at, rows) {
      exp(log_density_of(model, model$family, model$kind, par, model$design(at), model$y[rows]))
    }
    as_observed <- function(k, pars) density(models[[k]], pars[[k]], data, TRUE)[row]
    inputs <- function(pars) {
      found <- list(weights = weights[row], y = response_of(formulas$model, copied))
      if (is_weighting) {
        found$weights <- found$weights * density(models[[1]], pars[[1]], copied, row) /
          as_observed(1, pars)
      } else {
        found$y <- c(models[[1]]$mean(pars[[1]], models[[1]]$design(copied)))
      }
      if (length(models) > 1) found$weights <- found$weights / as_observed(2, pars)
      if (length(models) > 2) found$weights <- found$weights * as_observed(3, pars)
      found
    }
    pars <- lapply(models, `[[`, "par")
    given <- inputs(pars)
    final_formula <- formulas$model
    final_formula[[2]] <- quote(.response)
    final <- converged_glm(
      final_formula, family, cbind(copied, .response = given$y), given$weights
    )
    design <- design_of(formulas$model, copied)
    row_at <- function(direct, indirect) {
      pair <- setNames(list(values[direct], values[indirect]), copies)
      x <- design(with_values(copied, c(analysis[["at"]], pair)))
      shares <- sampling$weights[row] / sum(sampling$weights[row])
      list(matrix = colSums(shares * x$matrix), offset = sum(shares * x$offset))
    }
    cells <- expand.grid(direct = seq_along(values), indirect = seq_along(values))
    settings <- setNames(Map(row_at, cells$direct, cells$indirect), do.call(paste, cells))
    effects <- function(b) {
      inverse_link <- complex_inverse_link(family$link)
      means <- lapply(settings, function(x) inverse_link(sum(x$matrix * b) + x$offset))
      effects_of(means, list(kind = "numeric"), values, list(), scale, FALSE, FALSE)
    }
    found <- list(coefficients = c(list("natural effect" = coef(final)), pars))
    found$effects <- effects(coef(final))
    found$logged <- is_logged(names(found$effects), FALSE)
    if (!linearise) return(found)

    x <- model.matrix(final)
    slope <- family$mu.eta(final$linear.predictors)
    gain <- slope / family$variance(fitted(final))
    bread <- solve(crossprod(x, given$weights * gain * slope * x))
    scores <- function(given) (given$weights * gain * (given$y - fitted(final))) * x
    working_cov <- as.matrix(Matrix::bdiag(lapply(models, function(model) unname(model$cov))))
    through <- jacobian(
      function(flat) colSums(scores(inputs(relist(flat, pars)))), unlist(pars), working_cov
    )
    working <- do.call(cbind, lapply(models, function(model) model$influence("HC0")))
    own <- (rowsum(scores(given), row) + working %*% t(through)) %*% bread
    found$covariance <- variance_of_total(cbind(own, working), sampling)
    slopes <- complex_jacobian(effects, coef(final))
    variance <- slopes %*% variance_of_total(own, sampling) %*% t(slopes)
    c(found, list(errors = sqrt(diag(variance))))
  }
  inferred_rows(fit, data, analysis)
}
