# R's own fits behind one interface: parameters, their covariance and influence, and predictions.
# `mean(par, x)` gives a column for each quantity to average; x is a design with its offset.

design_of <- function(formula, data) {
  frame <- model.frame(formula, data)
  terms <- delete.response(terms(frame))
  levels <- .getXlevels(terms, frame)
  function(new) {
    frame <- model.frame(terms, new, xlev = levels, na.action = na.pass)
    list(matrix = model.matrix(terms, frame), offset = model.offset(frame) %||% 0)
  }
}

with_dispersion <- function(model, name, value, variance, influence) {
  size <- length(model$par)
  model$par <- c(model$par, setNames(value, name))
  model$cov <- rbind(cbind(model$cov, 0), c(rep(0, size), variance))
  slopes <- model$influence
  model$influence <- function(type) cbind(slopes(type), influence(type))
  model
}

with_log_dispersion <- function(model, name, value, error, log_density, weights) {
  variance <- (error / value)^2
  influence <- influence_from_density(
    function(par) log_density(exp(par)), log(value), matrix(variance), weights, length(model$par)
  )
  with_dispersion(model, name, log(value), variance, influence)
}

# From sandwich's pieces, inflated as MacKinnon and White (1985) define it.
inflation <- function(fit, type) {
  switch(type,
    HC0 = 1, HC1 = sqrt(nobs(fit) / df.residual(fit)),
    HC2 = 1 / sqrt(1 - hatvalues(fit)), HC3 = 1 / (1 - hatvalues(fit))
  )
}

influence_of <- function(fit, type = "HC0") {
  need("sandwich")
  scores <- sandwich::estfun(fit)
  (scores * inflation(fit, type)) %*% sandwich::bread(fit) / sum(summary(fit)$df[1:2])
}

# For fits that sandwich does not know: each row's score, by differences of its log density.
influence_from_density <- function(log_density, par, cov, weights, slopes) {
  function(type) {
    if (!type %in% c("HC0", "HC1")) stop("This reference has no ", type, " for this family")
    used <- sum(weights > 0)
    inflation <- if (type == "HC1") sqrt(used / (used - slopes)) else 1
    (inflation * weights * jacobian(log_density, par, cov)) %*% cov
  }
}

# glm takes its covariance from the weights before its last step, so it is restarted at its optimum.
converged_glm <- function(formula, family, data, weights, start = NULL) {
  arguments <- list(formula, family, data, weights = weights, control = tight_glm)
  fit <- do.call("glm", c(arguments, list(start = start)))
  for (again in 1:12) {
    previous <- coef(fit)
    fit <- do.call("glm", c(arguments, list(start = previous)))
    if (max(abs(coef(fit) - previous) / (abs(previous) + 1e-3)) < 1e-13) break
  }
  fit
}

# MASS takes weights as precisions, so under sampling weights the shape's equation is solved here.
gamma_shape <- function(fit, weights) {
  if (all(weights == 1)) {
    need("MASS")
    return(MASS::gamma.shape(fit, it.lim = 100, eps.max = 1e-13))
  }
  ratio <- fit$y / fitted(fit)
  target <- weighted.mean(ratio - log(ratio) - 1, weights)
  alpha <- exp(uniroot(function(x) x - digamma(exp(x)) - target, c(-10, 15), tol = 1e-14)$root)
  list(alpha = alpha, SE = 1 / sqrt(sum(weights) * (trigamma(alpha) - 1 / alpha)))
}

fit_glm <- function(formula, family, data, weights, firth) {
  if (family == "negbin") {
    need("MASS", attach = TRUE)
    fit <- do.call(
      "glm.nb", list(formula, data, weights = weights, control = glm.control(1e-14, 200))
    )
  } else if (firth && family == "logit") {
    need("brglm2", attach = TRUE)
    control <- list(type = "AS_mean", epsilon = 1e-13, maxit = 5000, slowit = 0.2)
    fit <- do.call(
      "glm",
      list(formula, binomial(), data, weights = weights, method = "brglmFit", control = control)
    )
  } else {
    start <- if (family == "log_binomial") c(-3, rep(0, ncol(model.matrix(formula, data)) - 1))
    fit <- converged_glm(formula, native_family(family), data, weights, start)
  }
  size <- length(coef(fit))
  predictor <- function(par, x) x$matrix %*% par[seq_len(size)] + x$offset
  model <- list(
    par = coef(fit), cov = vcov(fit), predictor = predictor,
    influence = function(type) influence_of(fit, type),
    mean = function(par, x) fit$family$linkinv(predictor(par, x))
  )
  if (firth && family == "logit") {
    # The penalty as data: each row again as an event and as a non-event, at half its leverage.
    x <- model.matrix(fit)
    spread <- fit$prior.weights * fitted(fit) * (1 - fitted(fit))
    leverage <- spread * rowSums((x %*% vcov(fit)) * x)
    scores <- rbind(x * (1 - fitted(fit)), -x * fitted(fit)) * sqrt(rep(leverage / 2, 2))
    model$penalty <- crossprod(scores %*% vcov(fit))
  } else if (family %in% c("linear", "bridge")) {
    squares <- residuals(fit)^2
    rss <- sum(squares)
    freedom <- sum(weights) - size
    model$cov <- summary(fit)$cov.unscaled * rss / freedom
    influence <- function(type) inflation(fit, type) * (
      squares - weights * rss / sum(weights)
    ) * freedom / (2 * rss * sum(weights))
    model <- with_dispersion(model, "log(sigma)", log(rss / freedom) / 2, 0.5 / freedom, influence)
  } else if (family == "gamma") {
    shape <- gamma_shape(fit, weights)
    density <- function(shape) dgamma(fit$y, shape, shape / fitted(fit), log = TRUE)
    model <- with_log_dispersion(model, "log(shape)", shape$alpha, shape$SE, density, weights)
  } else if (family == "negbin") {
    theta <- MASS::theta.ml(fit$y, fitted(fit), weights = weights, limit = 100, eps = 1e-12)
    density <- function(theta) dnbinom(fit$y, theta, mu = fitted(fit), log = TRUE)
    model <- with_log_dispersion(model, "log(theta)", c(theta), attr(theta, "SE"), density, weights)
  }
  model
}

fit_cauchy <- function(formula, data) {
  need("VGAM")
  x <- model.matrix(formula, data)
  y <- response_of(formula, data)
  fit <- VGAM::vglm(
    y ~ x[, -1], VGAM::cauchy(zero = "scale"), criterion = "coefficients", epsilon = 1e-13,
    maxit = 1000
  )
  order <- c(1, seq_len(ncol(x) - 1) + 2, 2)
  list(
    par = setNames(VGAM::coef(fit)[order], c(colnames(x), "log(scale)")),
    cov = VGAM::vcov(fit)[order, order],
    predictor = function(par, x) x$matrix %*% head(par, -1)
  )
}

# clm writes a free slope into the thresholds, so with the other sign.
fit_ordinal <- function(formula, family, data, weights, free) {
  need("ordinal")
  x <- model.matrix(formula, data)
  y <- factor(response_of(formula, data), ordered = TRUE)
  terms <- c("", attr(terms(formula), "term.labels"))[attr(x, "assign") + 1]
  is_free <- nzchar(terms) & (isTRUE(free) | terms %in% unlist(free))
  shared <- x[, nzchar(terms) & !is_free, drop = FALSE]
  loose <- x[, is_free, drop = FALSE]
  link <- sub("ordinal_", "", family)
  arguments <- list(
    if (ncol(shared)) y ~ shared else y ~ 1, weights = weights, link = link,
    control = list(gradTol = 1e-11, relTol = 1e-11)
  )
  if (any(is_free)) arguments$nominal <- ~loose
  fit <- do.call(ordinal::clm, arguments)
  cuts <- paste(head(levels(y), -1), levels(y)[-1], sep = "|")
  count <- length(cuts)
  at <- function(j) {
    if (is_free[j]) count * sum(is_free[1:j]) + 1:count else count * (
      1 + sum(is_free)
    ) + sum(!is_free[2:j])
  }
  places <- lapply(seq_len(ncol(x))[-1], at)
  order <- c(unlist(places), 1:count)
  sign <- ifelse(order > count & order <= count * (1 + sum(is_free)), -1, 1)
  names <- lapply(
    seq_len(ncol(x))[-1],
    function(j) if (is_free[j]) paste0(colnames(x)[j], ":", cuts) else colnames(x)[j]
  )
  predictor <- function(par, x) {
    own <- replace(par, order, par * sign)
    slopes <- t(
      sapply(places, function(place) if (length(place) > 1) -own[place] else rep(own[place], count))
    )
    x$matrix %*% rbind(-own[1:count], slopes)
  }
  list(
    par = setNames(coef(fit)[order] * sign, c(unlist(names), cuts)),
    cov = vcov(fit)[order, order] * outer(sign, sign),
    predictor = predictor,
    mean = function(par, x) (if (link == "logit") plogis else pnorm)(predictor(par, x))
  )
}

fit_multinomial <- function(formula, data, weights, by_nnet) {
  x <- model.matrix(formula, data)
  y <- factor(response_of(formula, data))
  if (by_nnet) {
    need("nnet")
    fit <- nnet::multinom(
      y ~ x[, -1], weights = weights, reltol = 1e-16, abstol = 0, maxit = 5000, Hess = TRUE,
      trace = FALSE
    )
    found <- list(par = c(t(coef(fit))), cov = vcov(fit))
  } else {
    need("VGAM")
    fit <- VGAM::vglm(
      y ~ x[, -1], VGAM::multinomial(refLevel = 1), weights = weights, subset = weights > 0,
      criterion = "coefficients", epsilon = 1e-12
    )
    order <- c(t(matrix(seq_along(VGAM::coef(fit)), ncol = ncol(x))))
    found <- list(par = VGAM::coef(fit)[order], cov = VGAM::vcov(fit)[order, order])
  }
  predictor <- function(par, x) x$matrix %*% matrix(par, ncol(x$matrix))
  list(
    par = setNames(found$par, paste0(rep(levels(y)[-1], each = ncol(x)), ":", colnames(x))),
    cov = found$cov, predictor = predictor,
    mean = function(par, x) (function(odds) odds / (1 + rowSums(odds)))(exp(predictor(par, x)))
  )
}

fit_model <- function(formula, family, data, weights, firth = FALSE, free = NULL, by_nnet = FALSE) {
  y <- response_of(formula, data)
  spelled <- family %||% if (is.matrix(y)) "logit" else default_family(y)
  family <- without_settings(spelled)
  model <- switch(family,
    tobit = fit_censored(formula, data, weights, settings_of(spelled)),
    quantile = fit_quantile(formula, data, weights, settings_of(spelled)),
    ordinal_logit = , ordinal_probit = fit_ordinal(formula, family, data, weights, free),
    multinomial = fit_multinomial(formula, data, weights, by_nnet),
    cauchy = fit_cauchy(formula, data),
    fit_glm(formula, family, data, weights, firth)
  )
  kind <- switch(family,
    ordinal_logit = , ordinal_probit = "ordinal", multinomial = "nominal",
    linear = , bridge = , cauchy = , tobit = , quantile = "continuous",
    poisson = , negbin = "count", gamma = "positive", "binary"
  )
  design <- design_of(formula, data)
  if (is.null(model$influence)) {
    log_density <- function(par) log_density_of(model, family, kind, par, design(data), y)
    slopes <- length(model$par) - (family == "cauchy")
    model$influence <- influence_from_density(log_density, model$par, model$cov, weights, slopes)
  }
  c(model, list(family = family, kind = kind, formula = formula, y = y, design = design))
}

# Each row's log density at the design x, whose response is y.
log_density_of <- function(model, family, kind, par, x, y) {
  if (kind %in% c("binary", "ordinal", "nominal")) {
    shares <- level_shares(kind, model$mean(par, x))
    return(log(shares[cbind(seq_along(y), as.integer(factor(y)))]))
  }
  eta <- c(model$predictor(par, x))
  spread <- exp(unname(tail(par, 1)))
  switch(family,
    poisson = dpois(y, exp(eta), log = TRUE),
    negbin = dnbinom(y, spread, mu = exp(eta), log = TRUE),
    gamma = dgamma(y, spread, spread / exp(eta), log = TRUE),
    cauchy = dcauchy(y, eta, spread, log = TRUE),
    dnorm(y, eta, spread, log = TRUE)
  )
}

# Each level's probability, from what `mean` gives.
level_shares <- function(kind, means) {
  if (kind == "ordinal") cbind(1, means) - cbind(means, 0) else cbind(1 - rowSums(means), means)
}
