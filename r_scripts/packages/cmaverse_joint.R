# CMAverse for several mediators, taken jointly. It simulates them independently of each other.

joint_rows <- function(data, analysis, options) {
  unknown <- intersect(names(analysis), c("at", "conditional", "method", "four_way"))
  if (length(unknown) || is_survival(safe_formula(analysis[["outcome"]]))) {
    stop("With several mediators, this reference takes no Surv(), at, conditional, method or four_way")
  }
  mediators <- mediators_of(data, analysis)
  formula <- safe_formula(analysis[["outcome"]])
  data <- cma_data(data, c(mediators$formulas, formula))
  outcome <- cma_model(formula, analysis[["outcome_family"]], data)
  scale <- cma_scale(outcome)
  if (scale != "difference" && is.null(analysis[["outcome_family"]])) {
    stop("This reference needs the outcome_family by name. Add it.")
  }
  if (mediators$in_sequence) {
    stop("CMAverse leaves out the paths from one mediator to another. Use the reference paths.")
  }
  exposure <- analysis[["exposure"]]
  values <- exposure_values(data[[exposure]], analysis)
  arguments <- list(
    data = data, model = "rb", outcome = all.vars(formula)[1], exposure = exposure,
    mediator = mediators$names, EMint = any(attr(terms(formula), "order") > 1),
    basec = cma_covariates(data, c(exposure, mediators$names, all.vars(formula)[1])),
    astar = values[1], a = values[2], mval = as.list(data[1, mediators$names]), yreg = outcome,
    mreg = unname(Map(cma_model, mediators$formulas, mediators$families, list(data))),
    estimation = "imputation", inference = "bootstrap", nboot = 2
  )
  ours <- c("pnde", "tnde", "pnie", "tnie", "te")
  names(ours) <- if (scale == "difference") ours else paste0("R", ours)
  simulated_rows(arguments, ours, scale, options)
}
