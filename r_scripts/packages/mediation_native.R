# mediation::mediate and medsens, for an analysis that is written as pymed.mediate.

described <- function(text, family, data) {
  y <- response_of(safe_formula(text), data)
  family <- family %||% if (is.matrix(y)) "logit" else default_family(y)
  is_mixed <- grepl("|", text, fixed = TRUE) && length(lme4::findbars(safe_formula(text)))
  if (family == "linear") return(list(fit = if (is_mixed) "lmer" else "lm", formula = text))
  if (startsWith(family, "quantile")) {
    return(list(fit = "rq", formula = text, tau = settings_of(family)[["tau"]]))
  }
  if (startsWith(family, "tobit")) {
    stop("mediation's tobit effects are on another scale. Use the reference 'integrated'.")
  }
  if (startsWith(family, "ordinal")) {
    return(
      list(
        fit = "polr", formula = text,
        method = if (family == "ordinal_logit") "logistic" else "probit"
      )
    )
  }
  chosen <- native_family(family)
  list(fit = if (is_mixed) "glmer" else "glm", formula = text, family = chosen$family,
       link = chosen$link)
}

reference <- function(data, analysis, options) {
  formulas <- lapply(analysis[c("outcome", "mediator")], safe_formula)
  data <- complete_data(data, formulas)
  values <- exposure_values(data[[analysis[["exposure"]]]], analysis)
  sims <- options[["sims"]] %||% 1000
  out <- run_mediate(data, list(
    model_m = described(analysis[["mediator"]], analysis[["mediator_family"]], data),
    model_y = described(analysis[["outcome"]], analysis[["outcome_family"]], data),
    treat = analysis[["exposure"]], mediator = all.vars(formulas$mediator)[1], sims = sims,
    control_value = values[1], treat_value = values[2], covariates = analysis[["at"]],
    conf_level = analysis[["level"]] %||% 0.95, seed = options[["seed"]] %||% 1
  ))
  ours <- c(z0 = "pnde", d1 = "tnie", z1 = "tnde", d0 = "pnie", tau = "te")
  names <- joined(ours, "difference", paste(shown(values[2]), "vs", shown(values[1])))
  if (!is.null(analysis[["error_correlation"]])) {
    curves <- mediation::medsens(out, rho.by = 0.1, eps = 1e-22, effect.type = "both")
    at <- paste("rho =", shown(round(curves$rho, 10) + 0))
    return(
      do.call(
        rbind,
        lapply(1:4, function(k) rows("effects", joined(names[k], at), curves[[names(ours)[k]]]))
      )
    )
  }
  draws <- sapply(paste0(names(ours), ".sims"), function(name) c(out[[name]]))
  limits <- sapply(paste0(names(ours), ".ci"), function(name) c(out[[name]]))
  # A draw includes the error of simulating the mediator, so the draws' spread covers that too.
  errors <- apply(draws, 2, sd)
  rbind(
    rows("effects", names, colMeans(draws)), rows("monte carlo error", names, errors / sqrt(sims)),
    if (!is.null(analysis[["inference"]])) {
      rbind(rows("standard errors", names, errors), limit_rows(names, limits[1, ], limits[2, ]))
    }
  )
}
