# From a user's fitted model to its description in a case, with the columns that it saw.

lacking <- c(
  merMod = "mixed", lmerMod = "mixed", glmerMod = "mixed", lme = "mixed",
  gam = "generalised additive (GAM)",
  survreg = "survival", coxph = "survival", rq = "quantile", vglm = "vector generalised (VGAM)"
)

check_class <- function(fit) {
  kind <- class(fit)[1]
  if (!kind %in% c("lm", "glm", "polr")) {
    known <- lacking[intersect(class(fit), names(lacking))]
    model <- if (length(known)) paste0(known[1], " model, ")
    stop("it uses a ", model, kind, ", which migrate cannot port", call. = FALSE)
  }
  if (!is.null(fit$call$offset)) stop(
    "it has an offset argument; write offset() in the formula", call. = FALSE
  )
}

described_fit <- function(fit, moving = character()) {
  check_class(fit)
  frame <- model.frame(fit)
  terms <- described_terms(fit, moving)
  columns <- terms$columns
  spec <- list(fit = class(fit)[1], formula = terms$formula)
  spec$contrasts <- terms$contrasts
  if (spec$fit == "glm") {
    spec <- c(spec, fit$family[c("family", "link")])
    if (
      !identical(unlist(fit$control[1:2]), c(epsilon = 1e-8, maxit = 25))
    ) spec$control <- fit$control[1:2]
  }
  if (spec$fit == "polr") {
    spec$method <- fit$method
    spec$control <- tryCatch(
      eval(fit$call$control, environment(terms(fit))), error = function(error) NULL
    )
  }
  if (!is.null(model.weights(frame))) {
    spec$weights <- ".weights"
    columns$.weights <- unname(model.weights(frame))
  }
  if (spec$fit == "polr" && is.null(fit$Hessian)) {
    # vcov() would fit it again, from data that may no longer be in reach.
    fit$Hessian <- fit_described(spec, as.data.frame(columns, check.names = FALSE))$Hessian
  }
  if (terms$renames) fit <- with_described_names(fit, spec, columns)
  list(
    spec = spec, columns = columns, rows = rownames(frame), fit = fit,
    uses_workspace = terms$uses_workspace
  )
}
