# lm, glm and polr as a case describes them, and their results as rows.

fit_described <- function(spec, data) {
  arguments <- list(formula = safe_formula(spec[["formula"]]), data = data)
  if (!is.null(spec[["weights"]])) arguments$weights <- as.name(spec[["weights"]])
  arguments$control <- spec[["control"]]
  switch(spec[["fit"]],
    lm = do.call("lm", arguments),
    glm = {
      arguments$family <- glm_family(spec[["family"]] %||% "gaussian", spec[["link"]])
      do.call("glm", arguments)
    },
    polr = {
      need("MASS")
      do.call(
        "polr", c(arguments, Hess = TRUE, method = spec[["method"]] %||% "logistic"),
        envir = asNamespace("MASS")
      )
    },
    stop("Unknown fit ", spec[["fit"]])
  )
}

fit_rows <- function(model, fit) {
  coefficient_rows(model, c(coef(fit), fit$zeta), suppressMessages(vcov(fit)))
}
