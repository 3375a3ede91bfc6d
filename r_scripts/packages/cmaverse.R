# CMAverse (Shi, Choirat, Coull, VanderWeele and Valeri 2021): the closed forms, the four-way
# decomposition, interventional effects and inverse odds weighting.

# The call holds its own settings, so that CMAverse's refits are run to convergence too.
cma_model <- function(formula, family, data) {
  if (is_survival(formula)) {
    need("survival", attach = TRUE)
    if ((family %||% "cox") != "cox") stop("This reference takes only a Cox model of a time")
    return(eval(bquote(coxph(.(as_typed(formula)), data = data, eps = 1e-11))))
  }
  family <- family %||% default_family(response_of(formula, data))
  eval(bquote(glm(
    .(as_typed(formula)), family = .(native_family(family)), data = data, control = .(tight_glm)
  )))
}

cma_formulas <- function(analysis, names) {
  lapply(analysis[intersect(names, names(analysis))], safe_formula)
}

# CMAverse refuses a missing value even in a column that it does not use.
cma_data <- function(data, formulas) {
  complete_data(data, formulas)[unique(unlist(lapply(formulas, all.vars)))]
}

cma_covariates <- function(data, roles) {
  covariates <- setdiff(names(data), roles)
  if (length(covariates)) covariates
}

# The column of a survival outcome's status.
cma_event <- function(formula) if (is_survival(formula)) all.vars(formula)[2]

cma_scale <- function(model) {
  if (inherits(model, "coxph")) return("hazard_ratio")
  switch(family(model)$link, identity = "difference", logit = "odds_ratio", "ratio")
}

cma_contrast <- function(values) paste(shown(values[2]), "vs", shown(values[1]))

# The arguments that the closed forms and the g-formula share.
cma_arguments <- function(data, analysis, formulas) {
  exposure <- analysis[["exposure"]]
  responses <- lapply(formulas, function(formula) all.vars(formula)[1])
  values <- exposure_values(data[[exposure]], analysis)
  if (length(analysis[["cde_at"]]) != 1) stop("This reference needs one value of cde_at")
  list(
    data = data, outcome = responses$outcome, exposure = exposure, mediator = responses$mediator,
    basec = cma_covariates(data, c(exposure, responses, cma_event(formulas$outcome))),
    event = cma_event(formulas$outcome), astar = values[1], a = values[2],
    mval = as.list(analysis[["cde_at"]]),
    EMint = any(attr(terms(formulas$outcome), "order") > 1),
    mreg = list(cma_model(formulas$mediator, analysis[["mediator_family"]], data)),
    yreg = cma_model(formulas$outcome, analysis[["outcome_family"]], data)
  )
}

# `ours` holds pymed's names, under CMAverse's.
cma_names <- function(ours, scale, arguments) {
  names <- joined(ours, scale, cma_contrast(c(arguments$astar, arguments$a)))
  ifelse(ours == "cde", joined(names, paste("m =", shown(arguments$mval[[1]]))), names)
}

four_way_rows <- function(out, arguments) {
  is_linear <- cma_scale(arguments$yreg) == "difference"
  parts <- c(cde = "cde", intref = "int_ref", intmed = "int_med", pnie = "pie")
  if (!is_linear) names(parts) <- paste0("ER", names(parts))
  ours <- c(
    parts, setNames(paste0("prop_", parts), paste0(names(parts), "(prop)")),
    pm = "prop_mediated", int = "prop_interaction", pe = "prop_eliminated"
  )
  names <- cma_names(ours, sub("odds_", "", cma_scale(arguments$yreg)), arguments)
  # With a normal mediator, CMAverse's delta method disagrees with its own bootstrap on these.
  is_sound <- is_linear | !grepl("cde|int_ref|interaction|eliminated", ours)
  rbind(
    rows("effects", names, out$effect.pe[names(ours)]),
    rows("standard errors", names[is_sound], out$effect.se[names(ours)[is_sound]])
  )
}

# For its closed forms, CMAverse takes only a model's name, and writes the formula itself.
cma_model_name <- function(model, covariates) {
  if (!all(covariates %in% attr(terms(model), "term.labels"))) {
    stop("This reference needs the same covariates, as plain terms, in both formulas")
  }
  if (inherits(model, "coxph")) return("coxph")
  switch(paste(family(model)$family, family(model)$link),
    "gaussian identity" = "linear", "binomial logit" = "logistic", "poisson log" = "poisson",
    stop("This reference has closed forms only for the linear, logit and poisson families")
  )
}

closed_form_rows <- function(arguments, analysis) {
  if (!isTRUE(analysis[["conditional"]])) stop("This reference gives only conditional effects")
  is_rare <- identical(analysis[["method"]], "rare_outcome")
  if (cma_scale(arguments$yreg) %in% c("odds_ratio", "hazard_ratio") && !is_rare) {
    stop("This reference takes such an outcome as rare. Add method = 'rare_outcome'.")
  }
  at <- lapply(arguments$basec, function(name) {
    analysis[["at"]][[name]] %||% mean(arguments$data[[name]])
  })
  method <- list(model = "rb", estimation = "paramfunc", inference = "delta", basecval = at)
  named <- arguments
  named$yreg <- cma_model_name(arguments$yreg, arguments$basec)
  named$mreg <- lapply(arguments$mreg, cma_model_name, arguments$basec)
  out <- do.call(CMAverse::cmest, c(named, method))
  if (isTRUE(analysis[["four_way"]])) return(four_way_rows(out, arguments))
  ours <- c("cde", "pnde", "tnde", "pnie", "tnie", "te")
  scale <- cma_scale(arguments$yreg)
  theirs <- if (scale == "difference") ours else paste0("R", ours)
  estimates <- out$effect.pe[theirs]
  # CMAverse gives the standard error of a ratio, and pymed that of its logarithm.
  errors <- out$effect.se[theirs] / if (scale == "difference") 1 else estimates
  names <- cma_names(ours, scale, arguments)
  rbind(rows("effects", names, estimates), rows("standard errors", names, errors))
}

# Each call simulates the mediators once for each row, so the calls are averaged.
simulated_rows <- function(arguments, ours, scale, options) {
  start_stream(list(seed = options[["seed"]] %||% 1))
  calls <- options[["sims"]] %||% 20
  estimates <- replicate(calls, do.call(CMAverse::cmest, arguments)$effect.pe)[names(ours), ]
  names <- cma_names(ours, scale, arguments)
  rbind(
    rows("effects", names, rowMeans(estimates)),
    rows("monte carlo error", names, apply(estimates, 1, sd) / sqrt(calls))
  )
}

g_formula_rows <- function(arguments, analysis, formulas, options) {
  confounder <- cma_model(formulas$intermediate, analysis[["intermediate_family"]], arguments$data)
  method <- list(
    model = "gformula", postc = all.vars(formulas$intermediate)[1], postcreg = list(confounder),
    estimation = "imputation", inference = "bootstrap", nboot = 2
  )
  ours <- c(rpnde = "pnde", rtnde = "tnde", rpnie = "pnie", rtnie = "tnie", te = "te")
  scale <- cma_scale(arguments$yreg)
  if (scale != "difference" && is.null(analysis[["outcome_family"]])) {
    stop("This reference needs the outcome_family by name. Add it.")
  }
  # CMAverse draws the mediator from the whole population, and pymed from rows with like covariates.
  if (scale != "difference" && length(all.vars(formulas$mediator)) > 2) {
    stop("Unless the outcome is linear, this reference needs a mediator model without covariates")
  }
  if (scale != "difference") names(ours) <- sub("^(r?)", "\\1R", names(ours))
  simulated_rows(c(arguments, method), ours, scale, options)
}

inverse_odds_rows <- function(data, analysis) {
  formulas <- cma_formulas(analysis, c("outcome", "exposure"))
  data <- cma_data(data, formulas)
  responses <- lapply(formulas, function(formula) all.vars(formula)[1])
  mediators <- unlist(analysis[["mediators"]])
  values <- exposure_values(data[[responses$exposure]], analysis)
  outcome_model <- cma_model(formulas$outcome, analysis[["family"]], data)
  # It has no inference but the bootstrap, so only its estimates are compared.
  out <- CMAverse::cmest(
    data, model = "iorw", outcome = responses$outcome, exposure = responses$exposure,
    mediator = mediators, event = cma_event(formulas$outcome),
    basec = cma_covariates(data, c(responses, mediators, cma_event(formulas$outcome))),
    yreg = outcome_model, ereg = cma_model(formulas$exposure, analysis[["exposure_family"]], data),
    astar = values[1], a = values[2], estimation = "imputation", inference = "bootstrap", nboot = 2
  )
  ours <- c("pnde", "tnie", "te")
  scale <- cma_scale(outcome_model)
  theirs <- if (scale == "difference") ours else paste0("R", ours)
  rows("effects", joined(ours, scale, cma_contrast(values)), out$effect.pe[theirs])
}

reference <- function(data, analysis, options) {
  need("CMAverse")
  if (!is.null(analysis[["mediators"]])) return(inverse_odds_rows(data, analysis))
  if (length(analysis[["mediator"]]) > 1) return(joint_rows(data, analysis, options))
  formulas <- cma_formulas(analysis, c("outcome", "mediator", "intermediate"))
  arguments <- cma_arguments(cma_data(data, formulas), analysis, formulas)
  if (is.null(formulas$intermediate)) return(closed_form_rows(arguments, analysis))
  g_formula_rows(arguments, analysis, formulas, options)
}
