# The mediation formula by brute force: sums over levels, and the trapezoid rule on a fixed grid.

# Values of a modelled variable, and a function for their probabilities: (row, value).
support_of <- function(model, data, step) {
  name <- all.vars(model$formula)[1]
  if (model$kind %in% c("binary", "ordinal", "nominal")) {
    values <- data[[name]][match(levels(factor(model$y)), as.character(model$y))]
    return(
      list(
        name = name, values = values,
        shares = function(par, x) level_shares(model$kind, model$mean(par, x))
      )
    )
  }
  spread <- exp(unname(tail(model$par, 1)))
  centres <- range(model$predictor(model$par, model$design(data)))
  nodes <- switch(model$family,
    poisson = 0:(qpois(1e-17, 2 * exp(centres[2]), lower.tail = FALSE) + 10),
    negbin = 0:qnbinom(1e-15, spread, mu = 1.5 * exp(centres[2]), lower.tail = FALSE),
    gamma = seq(centres[1] - 32 / spread - 3, centres[2] + 4, by = min(step, 0.15)),
    seq(centres[1] - 10 * spread, centres[2] + 10 * spread, by = step * spread)
  )
  density <- switch(model$family,
    poisson = function(eta, t, spread) dpois(t, exp(eta)),
    negbin = function(eta, t, spread) dnbinom(t, spread, mu = exp(eta)),
    gamma = function(eta, t, spread) dgamma(exp(t), spread, spread / exp(eta)) * exp(t),
    function(eta, t, spread) dnorm(t, eta, spread)
  )
  is_logged <- model$family == "gamma" || identical(model$formula[[2]], call("log", as.name(name)))
  list(name = name, values = if (is_logged) exp(nodes) else nodes, shares = function(par, x) {
    shares <- outer(c(model$predictor(par, x)), nodes, density, spread = exp(tail(par, 1)))
    shares / rowSums(shares)
  })
}

# The mean outcome over the mediator's errors, where the predictor is centre + spread * error.
closed_form <- function(method, family, centre, spread, scale) {
  over <- function(density, curve) {
    mapply(
      function(a, b) integrate(
        function(e) density(e) * curve(a + b * e), -Inf, Inf, rel.tol = 1e-13, subdivisions = 5000
      )$value,
      centre, spread
    )
  }
  if (family == "cauchy") return(over(dcauchy, pcauchy))
  if (family == "bridge") {
    # Wang and Louis (2003): the variance of their density is pi^2 (1 / phi^2 - 1) / 3.
    phi <- 1 / sqrt(1 + 3 * spread[1]^2 / pi^2)
    bridge <- function(e) sin(phi * pi) / (
      2 * pi * (cosh(phi * spread[1] * e) + cos(phi * pi))
    ) * abs(spread[1])
    return(over(bridge, plogis))
  }
  switch(method,
    logistic_normal = plogis(centre * pi / sqrt(3) / sqrt(spread^2 + pi^2 / 3)),
    probit_normal = pnorm(scale * centre / sqrt(1 + scale^2 * spread^2))
  )
}

# A function from each model's parameters to the rows' means, as a list by cell of (row, category).
formula_means <- function(models, data, analysis, values, held, population, step) {
  method <- analysis[["method"]] %||% "exact"
  outcome <- models$outcome
  curve <- if (method == "rare_outcome") function(par, x) exp(
    outcome$predictor(par, x)
  ) else outcome$mean
  data <- with_values(data, analysis[["at"]])
  design <- function(model, ...) {
    x <- model$design(with_values(data, c(...)))
    if (!isTRUE(analysis[["conditional"]])) return(x)
    shares <- population / sum(population)
    list(matrix = shares %*% x$matrix, offset = sum(shares * x$offset))
  }
  setting <- function(name, value) setNames(list(value), name)
  exposures <- lapply(values, setting, name = analysis[["exposure"]])
  is_closed <- method %in% c(
    "logistic_normal", "probit_normal"
  ) || models$mediator$family %in% c("cauchy", "bridge")
  mediator <- if (is_closed) list(
    name = all.vars(models$mediator$formula)[1], values = 0:1
  ) else support_of(models$mediator, data, step)
  confounder <- if (is.null(models$intermediate)) list(values = NA) else support_of(
    models$intermediate, data, step
  )
  outcome_designs <- function(mediators) {
    lapply(exposures, function(a) lapply(confounder$values, function(l)
      lapply(mediators, function(m) {
        design(outcome, a, setting(mediator$name, m), if (!is.na(l)) setting(confounder$name, l))
      })
    ))
  }
  at_nodes <- outcome_designs(mediator$values)
  at_held <- outcome_designs(held)
  upstream <- lapply(models[-1], function(model) lapply(exposures, design, model = model))

  function(pars) {
    over_confounder <- function(a, given) {
      if (is.null(models$intermediate)) return(given(1))
      shares <- confounder$shares(pars$intermediate, upstream$intermediate[[a]])
      Reduce(`+`, lapply(seq_along(confounder$values), function(l) shares[, l] * given(l)))
    }
    cells <- list()
    if (!is_closed) shares <- lapply(upstream$mediator, mediator$shares, par = pars$mediator)
    for (a in seq_along(values)) {
      curves <- lapply(
        at_nodes[[a]], lapply, if (is_closed) outcome$predictor else curve, par = pars$outcome
      )
      for (s in seq_along(values)) {
        cells[[paste(a, s)]] <- over_confounder(a, function(l) {
          if (!is_closed) return(
            Reduce(`+`, Map(`*`, curves[[l]], asplit(shares[[s]], 2) |> lapply(c)))
          )
          slope <- curves[[l]][[2]] - curves[[l]][[1]]
          centre <- curves[[l]][[1]] + slope * models$mediator$predictor(
            pars$mediator, upstream$mediator[[s]]
          )
          scale <- if (is.null(pars$probit)) analysis[["probit_scale"]] %||% (1 / 1.6) else median(
            pars$probit / pars$outcome
          )
          cbind(
            closed_form(
              method, models$mediator$family, centre, slope * exp(tail(pars$mediator, 1)), scale
            )
          )
        })
      }
      for (m in seq_along(held)) {
        cells[[paste(a, "m", m)]] <- over_confounder(
          a, function(l) curve(pars$outcome, at_held[[a]][[l]][[m]])
        )
      }
    }
    cells
  }
}
