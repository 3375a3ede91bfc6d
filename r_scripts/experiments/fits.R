# Experiments on the fitting of models: convergence, units, and equally good fits.

# The second derivatives, by steps of a thousandth of each parameter's own standard error.
scaled_hessian <- function(par, gradient) {
  steps <- rep(1e-9, length(par))
  for (pass in 1:3) {
    bends <- sapply(seq_along(par), function(j) {
      move <- steps[j] * (seq_along(par) == j)
      (gradient(par + move) - gradient(par - move)) / (2 * steps[j])
    })
    steps <- 1e-3 / sqrt(abs(diag(as.matrix(bends))))
  }
  (bends + t(bends)) / 2
}

scaled_inverse <- function(matrix) {
  scales <- 1 / sqrt(abs(diag(matrix)))
  solve(matrix * outer(scales, scales)) * outer(scales, scales)
}

# Newton's method goes on from where the search stopped, and the search then starts at its end.
converging <- function(optim) function(par, fn, gr = NULL, ...) {
  par <- optim(par, fn, gr, ...)$par
  if (is.null(gr)) return(optim(par, fn, gr, ...))
  for (iteration in 1:50) {
    step <- drop(scaled_inverse(scaled_hessian(par, gr)) %*% gr(par))
    if (abs(sum(step * gr(par))) < 1e-20) break
    while (!isTRUE(fn(par - step) <= fn(par) + 1e-9)) step <- step / 2
    par <- par - step
  }
  found <- optim(par, fn, gr, ...)
  found$par <- par
  found
}

# optim's Hessian takes the same step in every parameter. It is replaced where it is off by 1%.
with_scaled_hessian <- function(optim) function(par, fn, gr = NULL, ...) {
  found <- optim(par, fn, gr, ...)
  if (is.null(found$hessian) || is.null(gr)) return(found)
  fine <- scaled_hessian(found$par, gr)
  ratios <- tryCatch(
    diag(scaled_inverse(found$hessian)) / diag(scaled_inverse(fine)), error = function(error) NA
  )
  if (!isTRUE(max(abs(ratios - 1)) < 0.01)) found$hessian[] <- fine
  found
}

# So does lme4's, from which glmer takes its covariance.
with_scaled_steps <- function(deriv12) function(fun, x, ...) {
  scales <- parameter_scales(x)
  found <- deriv12(function(scaled) fun(scaled * scales), x / scales)
  fun(x)
  list(gradient = found$gradient / scales, Hessian = found$Hessian / outer(scales, scales))
}

# lme4 gives up a Hessian that solve() takes for singular, as it does one in very unequal units.
with_scaled_solve <- function(solve) function(a, b, ...) {
  if (!missing(b)) return(solve(a, b, ...))
  if (is.matrix(a) && isSymmetric(unname(a))) scaled_inverse(a) else solve(a, ...)
}

# It also gives one up if rounding makes an eigenvalue negative. Scaling keeps their true signs.
with_scaled_signs <- function(eigen) function(x, symmetric, only.values = FALSE, ...) {
  x <- as.matrix(x)
  if (only.values && all(diag(x) > 0)) x <- cov2cor(x)
  eigen(x, if (missing(symmetric)) isSymmetric(x) else symmetric, only.values, ...)
}

in_lme4 <- function(name, change) {
  if (exists("fit_mixed")) changing("lme4", name, change) else identity
}

with_tight_settings <- function(reference) {
  uses_default_settings <<- FALSE
  reference
}

# Of several equally good fits, a slightly lower quantile has only the lowest.
with_lowest_fit <- function(rq.fit.br) function(x, y, tau = 0.5, ...) {
  rq.fit.br(x, y, tau = tau - 1e-8, ...)
}

# stats::predict finds the method of a more general class, which ignores the type that is asked for.
with_vglm_predictions <- function(predict) function(object, ...) {
  if (inherits(object, "vglm")) VGAM::predictvglm(object, ...) else predict(object, ...)
}

# The expected products of a tobit's two scores, by integration, for a row with these limits on z.
tobit_products <- function(limits) {
  scores <- function(z) cbind(z, z^2 - 1)
  seen <- outer(1:2, 1:2, Vectorize(function(j, k) integrate(
    function(z) scores(z)[, j] * scores(z)[, k] * dnorm(z), max(limits[1], -12), min(limits[2], 12),
    rel.tol = 1e-10
  )$value))
  censored <- function(z, tail) if (tail > 0) tcrossprod(c(1, z)) * dnorm(z)^2 / tail else 0
  seen + censored(limits[1], pnorm(limits[1])) + censored(limits[2], pnorm(-limits[2]))
}

with_integrated_information <- function(reference) {
  plain <- fit_tobit
  fit_tobit <<- function(...) {
    fit <- plain(...)
    sd <- exp(fit@coefficients[2])
    limits <- (cbind(fit@misc$Lower, fit@misc$Upper) - fit@predictors[, 1]) / sd
    weights <- rep_len(model.weights(fit@model) %||% 1, nrow(limits))
    fit@R[] <- chol(Reduce(`+`, lapply(seq_along(weights), function(i) {
      slopes <- rbind(append(fit@x[i, ], 0, 1) / sd, seq_along(fit@coefficients) == 2)
      weights[i] * crossprod(slopes, tobit_products(limits[i, ]) %*% slopes)
    })))
    fit
  }
  reference
}
