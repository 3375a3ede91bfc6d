# medflex::neModel, for an analysis that is written as rcompat.neModel.

# multcomp takes 1 - pnorm(z), which loses the digits of a small p-value.
two_sided <- function(table) 2 * pnorm(-abs(table[, 3]))

ne_rows <- function(fit, decomposition = medflex::neEffdecomp(fit)) {
  table <- summary(decomposition)$coefficients
  limits <- confint(decomposition)
  rbind(
    coefficient_rows("model", coef(fit), vcov(fit)),
    effect_rows(rownames(table), table[, 1], table[, 2], limits[, 1], limits[, 2], two_sided(table))
  )
}

# medflex evaluates its calls again in its own frames, so it needs plain names and typed formulas.
expand <- function(step, working, arguments = list()) {
  need("medflex", attach = TRUE)
  library(splines)
  do.call(step, c(list(working), arguments))
}

reference <- function(data, analysis, options) {
  # neEffdecomp stops at a column of text, which is how a case's file gives a factor.
  data[] <- lapply(data, function(x) if (is.character(x)) factor(x) else x)
  spec <- analysis[["expData"]]
  step <- match.arg(spec[["step"]], c("neWeight", "neImpute"))
  arguments <- spec[intersect(c("nMed", "nRep", "percLim"), names(spec))]
  arguments$percLim <- unlist(arguments$percLim)
  expanded <- expand(step, fit_described(spec[["object"]], data), arguments)
  arguments <- list(
    as_typed(safe_formula(analysis[["formula"]])),
    glm_family(analysis[["family"]] %||% "gaussian", analysis[["link"]]),
    expanded,
    se = analysis[["se"]] %||% "bootstrap", nBoot = analysis[["nBoot"]] %||% 1000, progress = FALSE
  )
  if (!is.null(analysis[["xFit"]])) arguments$xFit <- fit_described(analysis[["xFit"]], data)
  start_stream(analysis)
  fit <- do.call("neModel", arguments)
  arguments <- lapply(analysis[intersect(c("xRef", "covLev"), names(analysis))], unlist)
  found <- ne_rows(fit, do.call(medflex::neEffdecomp, c(list(fit), arguments)))
  if (is.null(analysis[["linfct"]])) return(found)
  rbind(found, hypothesis_rows(fit, unlist(analysis[["linfct"]])))
}

hypothesis_rows <- function(fit, hypotheses) {
  tests <- medflex::neLht(fit, linfct = hypotheses)
  table <- summary(tests)$coefficients
  joint <- summary(tests, test = multcomp::Chisqtest())$test
  names <- joined("hypothesis", seq_along(hypotheses))
  rbind(
    rows("effects", names, table[, 1]), rows("standard errors", names, table[, 2]),
    rows("p-values", c(names, "hypothesis | joint"), c(two_sided(table), joint$pvalue))
  )
}
