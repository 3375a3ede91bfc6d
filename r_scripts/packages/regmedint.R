# regmedint: the closed forms of Valeri and VanderWeele (2013).

survival_model <- function(analysis) {
  need("survival", attach = TRUE)
  family <- analysis[["outcome_family"]] %||% "cox"
  if (identical(analysis[["method"]], "rare_outcome") != (family == "cox")) {
    stop("This reference needs method = 'rare_outcome' for a Cox model, and for no other")
  }
  switch(family,
    cox = "survCox", weibull = "survAFT_weibull", exponential = "survAFT_exp",
    stop("This reference has no ", family, " family")
  )
}

reference <- function(data, analysis, options) {
  need("regmedint")
  roles <- plain_roles(analysis)
  values <- exposure_values(data[[roles$a]], analysis)
  kind <- function(option, name) {
    family <- analysis[[option]] %||% default_family(data[[name]])
    if (family == "logit") "logistic" else family
  }
  yreg <- if (is.null(roles$event)) kind("outcome_family", roles$y) else survival_model(analysis)
  at <- sapply(roles$outcome, function(name) analysis[["at"]][[name]] %||% mean(data[[name]]))
  fit <- regmedint::regmedint(
    data, roles$y, roles$a, roles$m, roles$outcome,
    a0 = values[1], a1 = values[2], m_cde = analysis[["cde_at"]], c_cond = unname(at),
    mreg = kind("mediator_family", roles$m), yreg = yreg, interaction = roles$interaction,
    eventvar = roles$event, casecontrol = !is.null(analysis[["sampling"]])
  )
  if (yreg == "survCox" && fit$yreg_fit$method != (analysis[["ties"]] %||% "efron")) {
    stop("This version of regmedint needs ties = '", fit$yreg_fit$method, "'. Add it.")
  }
  table <- coef(summary(fit))[1:6, ]
  scale <- switch(yreg,
    linear = "difference", logistic = "odds_ratio", survCox = "hazard_ratio",
    survAFT_weibull = , survAFT_exp = "time_ratio", "ratio"
  )
  names <- joined(rownames(table), scale, paste(shown(values[2]), "vs", shown(values[1])))
  names[1] <- joined(names[1], paste("m =", shown(analysis[["cde_at"]])))
  effect_rows(
    names, table[, "est"], table[, "se"], table[, "lower"], table[, "upper"], table[, "p"],
    scale != "difference"
  )
}
