# A script's own call of regmedint(). The analysis gives its columns and values, and the option
# `call` its models.

regmedint_outcomes <- list(
  linear = c(family = "linear", scale = "difference"),
  logistic = c(family = "logit", scale = "odds_ratio"),
  loglinear = c(family = "poisson", scale = "ratio"),
  poisson = c(family = "poisson", scale = "ratio"),
  negbin = c(family = "negbin", scale = "ratio"),
  survCox = c(family = "cox", scale = "hazard_ratio"),
  survAFT_exp = c(family = "exponential", scale = "time_ratio"),
  survAFT_weibull = c(family = "weibull", scale = "time_ratio")
)

# `table` holds the coefficients of a summary, in which ratios are logarithms.
regmedint_rows <- function(table, options) {
  rownames(table)[rownames(table) == "pm"] <- "prop_mediated"
  effects <- names(options[["effects"]])
  found <- effect_rows(
    effect_labels(options), table[effects, "est"], table[effects, "se"], table[effects, "lower"],
    table[effects, "upper"], logged = is_logged_effect(options, effects)
  )
  has_interval <- sub(" .*", "", found$name) %in% unlist(options[["intervals"]])
  found[found$stage == "effects" | has_interval, ]
}

# Those of `names` whose product with `column` is a term of the formula.
multiplied_by <- function(column, names, formula) {
  labels <- attr(terms(formula), "term.labels")
  is_term <- paste0(column, ":", names) %in% labels | paste0(names, ":", column) %in% labels
  if (length(names) && any(is_term)) names[is_term]
}

regmedint_arguments <- function(data, analysis, call) {
  outcome <- safe_formula(analysis[["outcome"]])
  mediator <- safe_formula(analysis[["mediator"]])
  plain_columns(c(all.vars(outcome), all.vars(mediator)), data)
  avar <- plain_columns(analysis[["exposure"]], data)
  mvar <- all.vars(mediator)[1]
  cvar <- plain_columns(setdiff(all.vars(outcome[[3]]), c(avar, mvar)), data)
  list(
    data = data, yvar = all.vars(outcome)[1], avar = avar, mvar = mvar, cvar = cvar,
    eventvar = if (is_survival(outcome)) all.vars(outcome)[2],
    emm_ac_mreg = multiplied_by(avar, cvar, mediator),
    emm_ac_yreg = multiplied_by(avar, cvar, outcome),
    emm_mc_yreg = multiplied_by(mvar, cvar, outcome),
    a0 = analysis[["control"]], a1 = analysis[["treated"]], m_cde = analysis[["cde_at"]],
    c_cond = unname(unlist(analysis[["at"]][cvar])),
    mreg = known_word(call[["mreg"]], c("linear", "logistic"), "mreg"),
    yreg = known_word(call[["yreg"]], names(regmedint_outcomes), "yreg"),
    interaction = !is.null(multiplied_by(avar, mvar, outcome)),
    casecontrol = !is.null(analysis[["sampling"]])
  )
}

reference <- function(data, analysis, options) {
  need("regmedint")
  need("survival", attach = TRUE)
  data <- complete_data(data, lapply(analysis[c("outcome", "mediator")], safe_formula))
  fit <- do.call(regmedint::regmedint, regmedint_arguments(data, analysis, options[["call"]]))
  regmedint_rows(coef(summary(fit, level = analysis[["level"]] %||% 0.95)), options)
}
