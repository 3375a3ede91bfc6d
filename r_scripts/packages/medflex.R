# medflex::neModel, for an analysis that is written as rcompat.neModel.

# multcomp takes 1 - pnorm(z), which loses the digits of a small p-value.
two_sided <- function(table) 2 * pnorm(-abs(table[, 3]))

# A linear imputation model without an interaction leaves nothing of a0:a1 but rounding, in its
# estimate and in its variance. No two programs share that, so it is read as the zero that it is.
zero_by_construction <- function(fit) {
  reach <- apply(abs(model.matrix(fit$neModelFit)), 2, max)
  sizes <- abs(coef(fit)) * reach
  sizes < 1e-11 * max(sizes) & abs(diag(vcov(fit))) * reach^2 < 1e-13 * max(sizes)^2
}

# `decomposition` is NULL for a model on which neEffdecomp cannot work.
ne_rows <- function(fit, decomposition = medflex::neEffdecomp(fit)) {
  is_zero <- zero_by_construction(fit)
  found <- coefficient_rows("model", coef(fit) * !is_zero, vcov(fit) * outer(!is_zero, !is_zero))
  if (is.null(decomposition)) return(found)
  table <- summary(decomposition)$coefficients
  limits <- confint(decomposition)
  rbind(
    found,
    effect_rows(rownames(table), table[, 1], table[, 2], limits[, 1], limits[, 2], two_sided(table))
  )
}

# medflex evaluates its calls again in its own frames, so it needs plain names and typed formulas.
expand <- function(step, working, arguments = list()) {
  need("medflex", attach = TRUE)
  library(splines)
  do.call(step, c(list(working), arguments))
}

# `has_loose_weights`: the script gave them as a vector, which R's bootstrap does not resample.
working_described <- function(spec, data, has_loose_weights = FALSE) {
  fit <- fit_described(spec, data)
  if (!has_loose_weights) return(fit)
  weights <- data[[spec[["weights"]]]]
  if (isS4(fit)) fit@call$weights <- weights else fit$call$weights <- weights
  fit
}

# The natural effect model takes its contrasts from the data's columns, or from R's options.
with_model_contrasts <- function(data, analysis) {
  exposure <- all.vars(safe_formula(analysis$expData$object$formula)[[3]])[1]
  both <- replace(data, paste0(exposure, 0:1), data[exposure])
  spec <- list(fit = "glm", contrasts = analysis[["contrasts"]])
  with_contrasts(list(data = both), spec)$data[names(data)]
}

expansion_described <- function(spec, data, has_loose_weights) {
  step <- match.arg(spec[["step"]], c("neWeight", "neImpute"))
  arguments <- spec[intersect(c("nMed", "nRep", "xSampling", "percLim"), names(spec))]
  arguments$percLim <- unlist(arguments$percLim)
  if (!is.null(spec[["xFit"]])) arguments$xFit <- fit_described(spec[["xFit"]], data)
  working <- working_described(spec[["object"]], data, has_loose_weights)
  start_stream(spec)
  expand(step, working, arguments)
}

reference <- function(data, analysis, options) {
  # neEffdecomp stops at a column of text, which is how a case's file gives a factor.
  data[] <- lapply(data, function(x) if (is.character(x)) factor(x) else x)
  data <- with_model_contrasts(data, analysis)
  loose <- unlist(options[["loose_weights"]])
  arguments <- list(
    as_typed(safe_formula(analysis[["formula"]])),
    glm_family(analysis[["family"]] %||% "gaussian", analysis[["link"]]),
    expansion_described(analysis[["expData"]], data, "object" %in% loose),
    se = analysis[["se"]] %||% "bootstrap", nBoot = analysis[["nBoot"]] %||% 1000, progress = FALSE
  )
  if (!is.null(analysis[["xFit"]])) {
    arguments$xFit <- working_described(analysis[["xFit"]], data, "xFit" %in% loose)
  }
  start_stream(analysis)
  fit <- do.call("neModel", arguments)
  arguments <- lapply(analysis[intersect(c("xRef", "covLev"), names(analysis))], unlist)
  decomposes <- !isFALSE(analysis[["decompose"]])
  found <- ne_rows(fit, if (decomposes) do.call(medflex::neEffdecomp, c(list(fit), arguments)))
  linfct <- analysis[["linfct"]]
  if (is.null(linfct)) return(found)
  linfct <- if (is.null(names(linfct))) unlist(linfct) else do.call(rbind, lapply(linfct, unlist))
  arguments <- lapply(analysis[intersect(c("rhs", "alternative"), names(analysis))], unlist)
  rbind(found, do.call(hypothesis_rows, c(list(fit, linfct), arguments)))
}

hypothesis_rows <- function(fit, hypotheses, ...) {
  rows_of_tests(medflex::neLht(fit, linfct = hypotheses, ...))
}

rows_of_tests <- function(tests) {
  table <- summary(tests)$coefficients
  joint <- summary(tests, test = multcomp::Chisqtest())$test
  names <- joined("hypothesis", seq_len(nrow(table)))
  p_values <- switch(tests$alternative,
    two.sided = two_sided(table), less = pnorm(table[, 3]), greater = pnorm(-table[, 3])
  )
  rbind(
    rows("effects", names, table[, 1]), rows("standard errors", names, table[, 2]),
    rows("p-values", c(names, "hypothesis | joint"), c(p_values, joint$pvalue))
  )
}
