# R's side of the benchmark: each step's time, and the indirect effect under treatment.

mediate_step <- function(data, spec) {
  out <- run_mediate(data, spec)
  effect <- spec[["effect"]] %||% "d1"
  draws <- out[[paste0(effect, ".sims")]]
  # An ordinal outcome has a column of draws for each category.
  draws <- if (is.matrix(draws) && ncol(draws) < spec[["sims"]]) draws[, 1] else c(draws)
  error <- sd(draws) / sqrt(length(draws))
  c(estimate = unname(out[[effect]][1]), mean = mean(draws), error = error)
}

cmaverse_step <- function(data, spec) {
  need("survival", attach = TRUE)
  out <- CMAverse::cmest(
    data, model = "rb", outcome = "time", event = "event", exposure = "a", mediator = "m_normal",
    basec = c("c1", "c2", "c3"), EMint = TRUE, mreg = list("linear"), yreg = "coxph",
    astar = 0, a = 1, mval = list(0), estimation = "paramfunc", inference = "bootstrap",
    nboot = spec[["nboot"]]
  )
  c(estimate = log(out$effect.pe[["Rtnie"]]))
}

medflex_step <- function(data, spec) {
  expanded <- expand("neWeight", fit_described(spec[["working"]], data))
  family <- glm_family(spec[["family"]], spec[["link"]])
  arguments <- list(
    as_typed(safe_formula(spec[["formula"]])), family, expanded, se = spec[["se"]],
    nBoot = spec[["nBoot"]], progress = FALSE
  )
  c(estimate = unname(coef(medflex::neEffdecomp(do.call("neModel", arguments)))[4]))
}

reference <- function(data, analysis, options) {
  for (package in unique(sapply(analysis[["steps"]], `[[`, "package"))) need(package, attach = TRUE)
  steps <- list(mediation = mediate_step, medflex = medflex_step, CMAverse = cmaverse_step)
  step <- function(spec) steps[[spec[["package"]]]](data, spec)
  gc(reset = TRUE)
  seconds <- system.time(found <- lapply(analysis[["steps"]], step))[["elapsed"]]
  memory <- gc()
  values <- c(found[[1]], seconds = seconds, megabytes = sum(memory[, ncol(memory)]))
  rows("bench", names(values), values)
}
