# R's side of the benchmark: each step's time, and the indirect effect under treatment.

mediate_step <- function(data, spec) {
  out <- run_mediate(data, spec)
  draws <- as.matrix(
    if (
      is.matrix(out$d1.sims) && ncol(out$d1.sims) < spec[["sims"]]
    ) out$d1.sims else c(out$d1.sims)
  )[, 1]
  c(estimate = unname(out$d1[1]), mean = mean(draws), error = sd(draws) / sqrt(length(draws)))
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
  step <- function(spec) (
    if (spec[["package"]] == "mediation") mediate_step else medflex_step
  )(data, spec)
  gc(reset = TRUE)
  seconds <- system.time(found <- lapply(analysis[["steps"]], step))[["elapsed"]]
  memory <- gc()
  values <- c(found[[1]], seconds = seconds, megabytes = sum(memory[, ncol(memory)]))
  rows("bench", names(values), values)
}
