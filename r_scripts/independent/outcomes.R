# Tobit and quantile outcomes, from survival's and quantreg's fits, in the form of models.R.

fit_censored <- function(formula, data, weights, settings) {
  need("survival")
  x <- model.matrix(formula, data)
  y <- response_of(formula, data)
  offset <- model.offset(model.frame(formula, data)) %||% rep(0, length(y))
  lower <- settings[["lower"]]
  upper <- settings[["upper"]]
  recorded <- survival::Surv(
    ifelse(y <= lower, NA, y), ifelse(y >= upper, NA, y), type = "interval2"
  )
  fit <- survival::survreg(
    recorded ~ 0 + x + offset(offset), weights = weights, subset = weights > 0, dist = "gaussian",
    rel.tolerance = 1e-13, maxiter = 100
  )
  par <- setNames(c(coef(fit), log(fit$scale)), c(colnames(x), "log(sigma)"))
  predictor <- function(par, x) x$matrix %*% head(par, -1) + x$offset
  log_density <- function(par) {
    eta <- c(predictor(par, list(matrix = x, offset = offset)))
    sigma <- exp(unname(tail(par, 1)))
    beyond <- pnorm(ifelse(y <= lower, lower - eta, eta - upper) / sigma, log.p = TRUE)
    ifelse(y <= lower | y >= upper, beyond, dnorm(y, eta, sigma, log = TRUE))
  }
  # Each limit times its probability, and the part of the normal mean that lies between them.
  mean <- function(par, x) {
    eta <- predictor(par, x)
    sigma <- exp(unname(tail(par, 1)))
    from <- (lower - eta) / sigma
    to <- (upper - eta) / sigma
    between <- eta * (pnorm(to) - pnorm(from)) + sigma * (dnorm(from) - dnorm(to))
    between + (if (is.finite(lower)) lower * pnorm(from) else 0) +
      (if (is.finite(upper)) upper * pnorm(-to) else 0)
  }
  list(
    par = par, cov = fit$var, predictor = predictor, mean = mean,
    influence = influence_from_density(log_density, par, fit$var, weights, ncol(x))
  )
}

# Powell's sandwich. The kernel's SD is half the gap between two quantiles of the residuals.
fit_quantile <- function(formula, data, weights, settings) {
  need("quantreg")
  tau <- settings[["tau"]]
  is_used <- weights > 0
  frame <- model.frame(formula, data)
  x <- model.matrix(formula, frame)
  y <- model.response(frame) - (model.offset(frame) %||% 0)
  fit <- quantreg::rq.fit.br((weights * x)[is_used, ], (weights * y)[is_used], tau)
  residuals <- c(y - x %*% fit$coefficients)

  off <- which(is_used & abs(residuals) > 1e-10)
  off <- off[order(residuals[off])]
  at_share <- function(p) residuals[off][cumsum(weights[off]) >= p * sum(weights[off])][1]
  h <- min(quantreg::bandwidth.rq(tau, sum(is_used)), 0.9 * tau, 0.9 * (1 - tau))
  densities <- dnorm(residuals, sd = (at_share(tau + h) - at_share(tau - h)) / 2)
  bread <- solve(crossprod(x, weights * densities * x))

  scores <- replace(0 * y, is_used, fit$dual - (1 - tau))
  predictor <- function(par, x) x$matrix %*% par + x$offset
  list(
    par = setNames(c(fit$coefficients), colnames(x)), predictor = predictor, mean = predictor,
    cov = tau * (1 - tau) * bread %*% crossprod(x, weights * x) %*% bread,
    influence = function(type) {
      inflation <- switch(type, HC0 = 1, HC1 = sqrt(sum(is_used) / (sum(is_used) - ncol(x))))
      (inflation * weights * scores * x) %*% bread
    }
  )
}
