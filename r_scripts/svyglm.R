# survey::svyglm, for the coefficients of pymed.mediate's two models under a complex design.

reference <- function(data, analysis, options) {
  need("survey")
  column <- function(name, otherwise) data[[analysis[["sampling"]][[name]] %||% ""]] %||% otherwise
  design <- survey::svydesign(
    ids = data.frame(id = column("cluster", seq_len(nrow(data)))), strata = column("strata", NULL),
    weights = column("weights", rep(1, nrow(data))), nest = TRUE, data = data
  )
  formulas <- lapply(analysis[c("outcome", "mediator")], safe_formula)
  # A subset of the design keeps every sampling unit in the variance.
  design <- design[complete.cases(data[unique(unlist(lapply(formulas, all.vars)))]), ]
  do.call(rbind, lapply(names(formulas), function(role) {
    family <- analysis[[paste0(role, "_family")]] %||% default_family(
      response_of(formulas[[role]], data)
    )
    arguments <- list(
      formulas[[role]], design, family = native_family(family, quasi = TRUE), control = tight_glm
    )
    fit <- do.call(survey::svyglm, arguments)
    fit <- do.call(survey::svyglm, c(arguments, list(start = coef(fit))))
    coefficient_rows(role, coef(fit), vcov(fit))
  }))
}
