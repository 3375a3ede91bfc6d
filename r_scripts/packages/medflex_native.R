# medflex::neModel, for an analysis that is written as pymed.natural_effects.

# medflex passes no settings on to glm, which takes its covariance from before its last step.
# So each fit is handed its own optimum as a start. Tracing is off while this code runs.
start_at_optimum <- bquote({
  if (family$link == "log") mustart <- rep(mean(y), length(y))
  start <- stats::glm.fit(
    x, y, weights, mustart = mustart, offset = offset, family = family, control = .(tight_glm)
  )$coefficients
})

working_fit <- function(formula, family, data) {
  family <- family %||% default_family(response_of(formula, data))
  if (family != "multinomial") {
    return(do.call("glm", list(formula, native_family(family), data)))
  }
  need("VGAM", attach = TRUE)
  environment(formula) <- new.env(parent = asNamespace("VGAM"))
  do.call("vglm", list(formula, "multinomial", data, epsilon = 1e-13, maxit = 200))
}

# medflex takes the roles of the variables from their order in the formula.
in_role_order <- function(formula, first) {
  labels <- attr(terms(formula), "term.labels")
  place <- function(label) min(match(all.vars(str2lang(label)), first, nomatch = 99))
  ordered <- labels[order(grepl(":", labels), sapply(labels, place))]
  formula[[3]] <- str2lang(paste(ordered, collapse = " + "))
  formula
}

reference <- function(data, analysis, options) {
  suppressMessages(trace("glm.fit", start_at_optimum, print = FALSE, where = asNamespace("stats")))
  on.exit(suppressMessages(untrace("glm.fit", where = asNamespace("stats"))))
  exposure <- analysis[["exposure"]]
  mediators <- unlist(analysis[["mediators"]])
  is_weighting <- !is.null(analysis[["weighting"]])
  model <- safe_formula(analysis[["model"]])
  copies <- paste0(exposure, 0:1)
  generic <- if (copies[1] %in% all.vars(model)) copies else c("a0", "a1")
  model[[3]] <- do.call(substitute, list(model[[3]], setNames(lapply(copies, as.name), generic)))
  working <- in_role_order(
    safe_formula(analysis[["weighting"]] %||% analysis[["imputation"]]), c(exposure, mediators)
  )
  population <- if (
    !is.null(analysis[["exposure_model"]])
  ) safe_formula(analysis[["exposure_model"]])
  complete <- if (is_weighting) list(model, working) else list(model[[3]], working[[3]])
  data <- complete_data(data, c(complete, population))
  values <- exposure_values(data[[exposure]], analysis)
  coded <- is.numeric(data[[exposure]]) && setequal(data[[exposure]], 0:1)
  if (coded || is.logical(data[[exposure]])) data[[exposure]] <- factor(data[[exposure]])

  outcome_default <- default_family(response_of(model, data))
  family <- native_family(analysis[["family"]] %||% outcome_default)
  working_family <- analysis[["mediator_family"]] %||% analysis[["outcome_family"]]
  if (
    !is_weighting && outcome_default != "logit"
  ) working_family <- working_family %||% analysis[["family"]]
  arguments <- list(nRep = analysis[["quantiles"]] %||% 5)
  if (!is_weighting) arguments$nMed <- length(mediators)
  expanded <- expand(
    if (is_weighting) "neWeight" else "neImpute", working_fit(working, working_family, data),
    arguments
  )

  inference <- analysis[["inference"]]
  resamples <- identical(inference[["kind"]], "bootstrap")
  arguments <- list(
    as_typed(model), family, expanded,
    se = if (resamples) "bootstrap" else "robust", nBoot = inference[["draws"]] %||% 1000,
    progress = FALSE
  )
  if (!is.null(population)) arguments$xFit <- working_fit(
    population, analysis[["exposure_family"]], data
  )
  start_stream(inference)
  fit <- do.call("neModel", arguments)

  rename <- function(names) {
    for (k in 1:2) {
      names <- gsub(
        paste0("(^|:)\\Q", copies[k], if (coded) "1", "\\E"), paste0("\\1", generic[k]), names,
        perl = TRUE
      )
    }
    names
  }
  found <- coefficient_rows(
    "natural effect", setNames(coef(fit), rename(names(coef(fit)))), vcov(fit)
  )
  scale <- c(identity = "difference", log = "ratio", logit = "odds_ratio")[family$link]
  for (treated in values[-1][!is.na(scale)]) {
    pair <- c(values[1], treated)
    found <- rbind(found, decomposition_rows(fit, pair, scale, analysis, resamples))
  }
  if (is.null(analysis[["hypotheses"]])) return(found)
  rbind(found, hypothesis_rows(fit, unlist(analysis[["hypotheses"]])))
}

decomposition_rows <- function(fit, pair, scale, analysis, resamples) {
  arguments <- list(fit, xRef = pair)
  arguments$covLev <- unlist(analysis[["at"]])
  parts <- do.call(medflex::neEffdecomp, arguments)
  table <- summary(parts)$coefficients
  level <- analysis[["level"]] %||% 0.95
  limits <- if (resamples) confint(
    parts, level = level, type = "perc"
  ) else confint(parts, level = level)
  which <- if (nrow(table) == 3) c(1, 1, 2, 2, 3) else 1:5
  names <- joined(
    c("pnde", "tnde", "pnie", "tnie", "te"), scale, paste(shown(pair[2]), "vs", shown(pair[1]))
  )
  effect_rows(
    names, table[which, 1], table[which, 2], limits[which, 1], limits[which, 2],
    if (!resamples) two_sided(table)[which], scale != "difference"
  )
}
