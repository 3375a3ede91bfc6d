# regmedint: the closed forms of Valeri and VanderWeele (2013).

reference <- function(data, analysis, options) {
  need("regmedint")
  roles <- plain_roles(analysis)
  values <- exposure_values(data[[roles$a]], analysis)
  kind <- function(option, name) {
    family <- analysis[[option]] %||% default_family(data[[name]])
    if (family == "logit") "logistic" else family
  }
  yreg <- kind("outcome_family", roles$y)
  at <- sapply(roles$outcome, function(name) analysis[["at"]][[name]] %||% mean(data[[name]]))
  fit <- regmedint::regmedint(
    data, roles$y, roles$a, roles$m, roles$outcome,
    a0 = values[1], a1 = values[2], m_cde = analysis[["cde_at"]], c_cond = unname(at),
    mreg = kind("mediator_family", roles$m), yreg = yreg, interaction = roles$interaction,
    casecontrol = !is.null(analysis[["sampling"]])
  )
  table <- coef(summary(fit))[1:6, ]
  scale <- switch(yreg, linear = "difference", logistic = "odds_ratio", "ratio")
  names <- joined(rownames(table), scale, paste(shown(values[2]), "vs", shown(values[1])))
  names[1] <- joined(names[1], paste("m =", shown(analysis[["cde_at"]])))
  effect_rows(
    names, table[, "est"], table[, "se"], table[, "lower"], table[, "upper"], table[, "p"],
    scale != "difference"
  )
}
