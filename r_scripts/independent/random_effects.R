# A script of ours: lme4's fits, averaged by brute force over a grid of all their random effects.

# Both models' fixed effects, and the covariance of their random effects, the outcome's first.
population_of <- function(found) {
  covariance_of <- function(fit) {
    if (!inherits(fit, "merMod")) return(matrix(0, 0, 0))
    if (length(lme4::VarCorr(fit)) > 1) stop("This reference needs one random term in each model")
    lme4::VarCorr(fit)[[1]][, , drop = FALSE]
  }
  if (!is.null(found$joint)) {
    is_outcome <- startsWith(names(found$joint$fixed), "outcome")
    both <- found$joint$fixed
    fixed <- list(outcome = both[is_outcome], mediator = both[!is_outcome])
    return(list(fixed = fixed, covariance = covariance_of(found$joint$fit)))
  }
  list(
    fixed = lapply(found$fits, function(fit) if (isS4(fit)) lme4::fixef(fit) else coef(fit)),
    covariance = as.matrix(Matrix::bdiag(lapply(found$fits, covariance_of)))
  )
}

reference <- function(data, analysis, options) {
  found <- multilevel_fits(data, analysis)
  population <- population_of(found)
  exposure <- analysis[["exposure"]]
  name <- all.vars(found$formulas$mediator)[1]
  family <- analysis[["mediator_family"]]
  values <- exposure_values(found$data[[exposure]], analysis)
  is_binary <- family(found$fits$mediator)$family == "binomial"
  held <- as.list(analysis[["cde_at"]] %||% if (is_binary) 0:1 else mean(found$data[[name]]))

  # Each distinct row of covariates, crossed with each point of the grid.
  rule <- normal_rule(options[["nodes"]] %||% 14)
  size <- nrow(population$covariance)
  points <- as.matrix(expand.grid(rep(list(seq_along(rule$nodes)), size)))
  masses <- apply(matrix(rule$weights[points], ncol = size), 1, prod)
  random <- matrix(rule$nodes[points], ncol = size) %*% chol(population$covariance)
  data <- with_values(found$data, analysis[["at"]])
  used <- unlist(lapply(found$formulas, function(formula) all.vars(lme4::nobars(formula[[3]]))))
  key <- rep_len(do.call(paste, c("row", data[setdiff(used, c(exposure, name))])), nrow(data))
  counts <- table(key)[unique(key)]
  data <- data[rep(which(!duplicated(key)), each = nrow(points)), ]
  shares <- rep(c(counts) / sum(counts), each = nrow(points)) * masses
  random <- random[rep(seq_len(nrow(points)), length(counts)), , drop = FALSE]

  mean_of <- function(role, ...) {
    set <- with_values(data, setNames(list(...), c(exposure, name)[seq_len(...length())]))
    columns <- columns_of(found$formulas[[role]], set)
    eta <- c(columns$fixed %*% population$fixed[[role]])
    if (!is.null(columns$random)) {
      own <- (if (role == "outcome") head else tail)(seq_len(size), ncol(columns$random))
      eta <- eta + rowSums(columns$random * random[, own, drop = FALSE])
    }
    family(found$fits[[role]])$linkinv(eta)
  }
  mediator <- function(a) {
    mean <- mean_of("mediator", a)
    value <- function(value, share) list(value = value, share = share)
    if (is_binary) return(list(value(0, 1 - mean), value(1, mean)))
    if (family == "poisson") {
      return(lapply(0:qpois(1 - 1e-12, max(mean)), function(k) value(k, dpois(k, mean))))
    }
    spread <- sigma(found$fits$mediator)
    Map(function(z, share) value(mean + spread * z, share), rule$nodes, rule$weights)
  }
  outcome_at <- function(a, m) cbind(mean_of("outcome", a, m))
  means <- cell_means(values, held, mediator, outcome_at, shares)

  four <- isTRUE(analysis[["four_way"]])
  kind <- switch(analysis[["outcome_family"]], linear = "continuous", poisson = "count", "binary")
  scales <- scales_of(kind, FALSE, four, TRUE)
  estimate_rows(unlist(lapply(scales, function(scale) {
    effects_at(means, scale, values, held, four, has_proportion = scale == "difference")
  })), four)
}
