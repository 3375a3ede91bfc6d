# MASS::polr, where a script fits one for its own sake.

fitted_before <- new.env()
fit_key <- function(fit) key_of(coef(fit), fit$zeta)

# polr's search stops early. Run to its end, it shows whether that alone explains a difference.
converged_rows <- function(specs, columns) {
  data <- as.data.frame(columns, check.names = FALSE)
  ordinal <- Filter(function(spec) spec$fit == "polr", specs)
  found <- Map(function(model, spec) {
    spec$control <- list(reltol = 1e-15, maxit = 2000)
    tryCatch(fit_rows(model, fit_described(spec, data)), error = function(error) NULL)
  }, names(ordinal), ordinal)
  found <- do.call(rbind, found)
  if (!is.null(found)) lapply(found, I)
}

capture_polr <- function(fit, call) {
  # summary() and vcov() fit a model again when it has no Hessian.
  if (!is.null(fitted_before[[fit_key(fit)]])) return(NULL)
  fitted_before[[fit_key(fit)]] <- TRUE
  model <- described_fit(fit)
  c(
    captured(
      c("rcompat.polr", "polr"), list(model = model$spec), model$columns,
      fit_rows("model", model$fit)
    ),
    list(key = fit_key(fit), converged = converged_rows(list(model = model$spec), model$columns))
  )
}

watch("MASS", "polr", capture_polr, lazy = c("weights", "subset", "..."))
