# A script of ours: inverse odds weights from glm, and the stacked sandwich from sandwich's pieces.

# The design with each column replaced by its regression on the terms that name no mediator.
at_conditional_means <- function(x, formula, mediators, weights) {
  labels <- c("1", attr(terms(formula), "term.labels"))[attr(x$matrix, "assign") + 1]
  is_covariate <- !sapply(labels, function(label) any(all.vars(str2lang(label)) %in% mediators))
  covariates <- cbind(1, x$matrix[, is_covariate, drop = FALSE])
  regressed <- function(values) lm.wfit(covariates, values, weights)$fitted.values
  list(matrix = regressed(x$matrix), offset = regressed(rep_len(x$offset, nrow(x$matrix))))
}

reference <- function(data, analysis, options) {
  outcome <- safe_formula(analysis[["outcome"]])
  exposure <- safe_formula(analysis[["exposure"]])
  data <- analysed_data(data, list(outcome, exposure), analysis)
  name <- all.vars(exposure)[1]
  values <- exposure_values(data[[name]], analysis)
  family <- native_family(
    analysis[["family"]] %||% default_family(response_of(outcome, data)), quasi = TRUE
  )
  scale <- c(identity = "difference", log = "ratio", logit = "odds_ratio")[[family$link]]
  inverse_link <- complex_inverse_link(family$link)

  fit <- function(data, multipliers = 1, linearise = FALSE) {
    sampling <- sampling_of(data, analysis[["sampling"]], response_of(outcome, data) == 1)
    weights <- sampling$weights * multipliers
    given <- fit_model(exposure, analysis[["exposure_family"]], data, weights)
    is_binary <- given$kind == "binary"
    mediators <- unlist(analysis[["mediators"]])
    observed <- given$design(data)
    designs <- list(observed, at_conditional_means(observed, exposure, mediators, sampling$weights))
    is_ratio <- identical(analysis[["weighting"]], "odds_ratio") || !is_binary
    departure <- if (is_binary) as.integer(factor(given$y)) - match(
      values[1], levels(factor(given$y))
    ) else given$y - values[1]
    inverse_odds <- function(par) {
      log_odds <- function(x) if (is_binary) qlogis(
        given$mean(par, x)
      ) else given$predictor(par, x) / exp(2 * tail(par, 1))
      c(exp(-departure * (log_odds(designs[[1]]) - is_ratio * log_odds(designs[[2]]))))
    }
    total <- converged_glm(outcome, family, data, weights)
    direct <- converged_glm(outcome, family, data, weights * inverse_odds(given$par))
    design <- design_of(outcome, data)
    row_at <- function(value) colSums(
      weights * design(with_values(data, c(analysis[["at"]], setNames(list(value), name))))$matrix
    ) / sum(weights)
    contrast <- row_at(values[2]) - row_at(values[1])
    effects <- function(b) {
      pnde <- sum(contrast * b[seq_along(contrast)])
      te <- sum(contrast * b[length(contrast) + seq_along(contrast)])
      # The means under control, with the direct effect added, and with the total effect added.
      baseline <- sum(row_at(values[1]) * b[length(contrast) + seq_along(contrast)])
      means <- inverse_link(baseline + c(0, pnde, te))
      found <- c(
        pnde = pnde, tnie = te - pnde, te = te,
        prop_mediated = (means[3] - means[2]) / (means[3] - means[1]),
        prop_mediated_log = if (scale != "difference") 1 - pnde / te
      )
      setNames(found, joined(names(found), scale, paste(shown(values[2]), "vs", shown(values[1]))))
    }
    found <- list(
      coefficients = list(direct = coef(direct), total = coef(total), exposure = given$par)
    )
    flat <- unlist(found$coefficients)
    found$effects <- effects(flat)
    found$logged <- is_logged(names(found$effects), FALSE)
    if (!linearise) return(found)

    # Each row's influence on the weighted fit is proportional to its weight.
    own <- influence_of(direct)
    through <- jacobian(
      function(par) colSums(own * inverse_odds(par) / inverse_odds(given$par)), given$par, given$cov
    )
    first <- given$influence("HC0")
    found$covariance <- variance_of_total(
      cbind(own + first %*% t(through), influence_of(total), first), sampling
    )
    slopes <- complex_jacobian(effects, flat)
    c(found, list(errors = sqrt(diag(slopes %*% found$covariance %*% t(slopes)))))
  }
  inferred_rows(fit, data, analysis)
}
