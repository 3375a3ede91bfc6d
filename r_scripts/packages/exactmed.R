# ExactMed, by the authors of the exact estimator. It rounds its results to five decimals.

# The packages that take columns by name, and no formula, need this form of pymed.mediate.
plain_roles <- function(analysis) {
  formulas <- lapply(analysis[c("outcome", "mediator")], safe_formula)
  roles <- list(
    a = analysis[["exposure"]], m = all.vars(formulas$mediator)[1],
    y = all.vars(formulas$outcome)[1]
  )
  if (is_survival(formulas$outcome)) {
    if (length(formulas$outcome[[2]]) != 3) stop("This reference needs Surv(time, event)")
    roles$event <- all.vars(formulas$outcome)[2]
  }
  covariates <- lapply(formulas, function(formula) setdiff(all.vars(formula), unlist(roles)))
  if (!isTRUE(analysis[["conditional"]])) stop("This reference gives only conditional effects")
  c(roles, covariates, interaction = any(attr(terms(formulas$outcome), "order") > 1))
}

reference <- function(data, analysis, options) {
  need("ExactMed")
  roles <- plain_roles(analysis)
  values <- exposure_values(data[[roles$a]], analysis)
  is_binary <- default_family(data[[roles$m]]) == "logit"
  given <- function(names) (function(at) if (length(at)) at)(
    analysis[["at"]][intersect(names(analysis[["at"]]), names)]
  )
  or_null <- function(names) if (length(names)) names
  out <- (if (is_binary) ExactMed::exactmed else ExactMed::exactmed_c)(
    data, roles$a, roles$m, roles$y, values[2], values[1],
    m_cov = or_null(roles$mediator), y_cov = or_null(roles$outcome),
    m_cov_cond = given(roles$mediator), y_cov_cond = given(roles$outcome),
    adjusted = length(c(roles$mediator, roles$outcome)) > 0, interaction = roles$interaction,
    Firth = isTRUE(analysis[["firth"]])
  )
  scales <- c("odds_ratio", "ratio", "difference")
  contrast <- paste(shown(values[2]), "vs", shown(values[1]))
  held <- if (is_binary) 0:1 else mean(data[[roles$m]])
  names <- c(
    joined(c("pnde", "tnie", "te"), rep(scales, each = 3), contrast),
    joined("cde", scales, contrast, paste("m =", rep(shown(held), each = 3)))
  )
  table <- do.call(
    rbind, out[c("ne.or", "ne.rr", "ne.rd", if (is_binary) c("cdem0", "cdem1") else "cde")]
  )
  rbind(rows("effects", names, table[[1]]), limit_rows(names, table[[3]], table[[4]]))
}
