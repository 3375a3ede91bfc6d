# lme4's fits of the two models of pymed.mediate, and of both together.

# A mediator that has one value in each of the outcome's groups is fitted on one row for each.
mediator_rows <- function(formulas, data) {
  y <- response_of(formulas$mediator, data)
  for (bar in lme4::findbars(formulas$outcome)) {
    groups <- interaction(data[all.vars(bar[[3]])], drop = TRUE)
    if (all(y == y[match(groups, groups)])) return(data[!duplicated(groups), ])
  }
  data
}

fit_level <- function(formula, family, data) {
  family <- family %||% stop("This reference needs each model's family by name. Add it.")
  chosen <- native_family(family)
  if (is.null(lme4::findbars(formula))) {
    return(do.call(glm, list(formula, chosen, data, control = tight_glm)))
  }
  fit_mixed(formula, data, if (family != "linear") chosen)
}

# The columns of a model with one random term, as matrices: fixed, and random.
columns_of <- function(formula, data) {
  bars <- lme4::findbars(formula)
  one_sided <- function(right) as.formula(call("~", right), environment(formula))
  list(
    fixed = model.matrix(one_sided(lme4::nobars(formula[[3]])), data),
    random = if (length(bars)) model.matrix(one_sided(bars[[1]][[2]]), data)
  )
}

has_slope <- function(formula, name) {
  any(vapply(lme4::findbars(formula), function(bar) name %in% all.vars(bar[[2]]), TRUE))
}

# The stacked model of Bauer, Preacher and Gil (2006), with each model's rows in units of its sigma.
fit_together <- function(formulas, fits, data) {
  bars <- lapply(formulas, lme4::findbars)
  if (any(lengths(bars) != 1) || !all(sapply(fits, lme4::isLMM))) {
    stop("With a random slope on each path, this reference needs linear models of one random term")
  }
  scaled <- function(part) {
    scaled <- function(formula, fit) columns_of(formula, data)[[part]] / sigma(fit)
    own <- Map(scaled, formulas, fits)
    names <- unlist(Map(function(role, x) paste0(role, ": ", colnames(x)), names(own), own))
    structure(as.matrix(Matrix::bdiag(own)), dimnames = list(NULL, names))
  }
  y <- unlist(Map(function(formula, fit) response_of(formula, data) / sigma(fit), formulas, fits))
  stacked <- data.frame(y = y, group = rep(eval(bars$outcome[[1]][[3]], data), 2))
  stacked$X <- scaled("fixed")
  stacked$Z <- scaled("random")
  fit <- fit_mixed(y ~ 0 + X + (0 + Z | group), stacked)
  variances <- variance_components(fit)
  names(variances) <- gsub("Z(outcome|mediator)", "\\1", names(variances))
  names(variances) <- sub("group)$", paste0(deparse(bars$outcome[[1]][[3]]), ")"), names(variances))
  list(fit = fit, fixed = setNames(lme4::fixef(fit), colnames(stacked$X)), variances = variances)
}

multilevel_fits <- function(data, analysis) {
  need("lme4")
  formulas <- lapply(analysis[c("outcome", "mediator")], safe_formula)
  data <- complete_data(data, formulas)
  fits <- list(
    outcome = fit_level(formulas$outcome, analysis[["outcome_family"]], data),
    mediator = fit_level(
      formulas$mediator, analysis[["mediator_family"]], mediator_rows(formulas, data)
    )
  )
  are_linked <- has_slope(formulas$mediator, analysis[["exposure"]]) &&
    has_slope(formulas$outcome, all.vars(formulas$mediator)[1])
  joint <- if (are_linked) fit_together(formulas, fits, data)
  list(formulas = formulas, data = data, fits = fits, joint = joint)
}

level_rows <- function(role, fit) {
  is_mixed <- inherits(fit, "merMod")
  others <- if (is_mixed) variance_components(fit)
  if (family(fit)$family == "gaussian") others[["log(sigma)"]] <- log(sigma(fit))
  rbind(
    coefficient_rows(role, if (is_mixed) lme4::fixef(fit) else coef(fit), as.matrix(vcov(fit))),
    if (length(others)) coefficient_rows(role, unlist(others))
  )
}

reference <- function(data, analysis, options) {
  found <- multilevel_fits(data, analysis)
  separate <- do.call(rbind, Map(level_rows, names(found$fits), found$fits))
  if (is.null(found$joint)) return(separate)
  rbind(
    separate, coefficient_rows("joint", found$joint$fixed, as.matrix(vcov(found$joint$fit))),
    coefficient_rows("joint", found$joint$variances)
  )
}
