# Inference for the references that are scripts of ours, from survey, boot and mice.
# A `fit(data, multipliers)` returns effects and coefficients, and on request their linearisation.

# The rows to analyse. `.units` is the number of sampling units that each one's stratum had before.
analysed_data <- function(data, formulas, analysis) {
  sampling <- analysis[["sampling"]]
  column <- function(name, otherwise) if (is.null(name)) otherwise else data[[name]]
  if (identical(sampling[["kind"]], "survey")) {
    if (!is.null(sampling[["replicate_weights"]])) {
      stop("This reference takes no replicate weights. Use the reference 'survey'.")
    }
    missing <- analysis[["missing"]]
    set <- column(if (is.list(missing)) missing[["column"]] %||% ".imp", rep(1, nrow(data)))
    ids <- as.integer(factor(column(sampling[["cluster"]], seq_len(nrow(data)))))
    strata <- column(sampling[["strata"]], rep(1, nrow(data)))
    data$.units <- ave(ids, set, strata, FUN = function(x) length(unique(x)))
    data <- data[is_true(column(sampling[["domain"]], TRUE)), , drop = FALSE]
  }
  complete_data(data, formulas)
}

sampling_of <- function(data, sampling, is_case) {
  column <- function(name) if (!is.null(sampling[[name]])) data[[sampling[[name]]]]
  found <- list(
    weights = column("weights"), cluster = column("cluster") %||% seq_len(nrow(data)),
    strata = column("strata") %||% rep(1, nrow(data)), units = data[[".units"]],
    fpc = column("fpc"), is_simple = is.null(sampling)
  )
  if (identical(sampling[["kind"]], "case_control")) {
    found$strata <- as.numeric(is_case)
    found$units <- ave(found$strata, is_case, FUN = length)
    if (!is.null(p <- sampling[["prevalence"]])) {
      found$weights <- ifelse(is_case, p / mean(is_case), (1 - p) / mean(!is_case))
    }
  }
  if (is.null(found$weights) && !is.null(found$fpc)) {
    found$weights <- if (any(found$fpc > 1)) found$fpc / found$units else 1 / found$fpc
  }
  weights <- found$weights %||% rep(1, nrow(data))
  found$weights <- weights / mean(weights[weights > 0])
  found
}

# The design of the rows, followed by one empty row for each sampling unit that has lost all of its.
whole_design <- function(sampling) {
  need("survey")
  strata <- as.integer(factor(sampling$strata))
  ids <- as.integer(factor(sampling$cluster))
  first <- match(unique(strata), strata)
  present <- ave(ids, strata, FUN = function(x) length(unique(x)))
  rows <- c(seq_along(ids), rep(first, (sampling$units - present)[first]))
  added <- length(rows) - length(ids)
  ids <- data.frame(ids = c(ids, max(ids) + seq_len(added)))
  survey::svydesign(
    ids = ids, strata = strata[rows], fpc = sampling$fpc[rows], nest = TRUE, data = ids,
    weights = c(as.numeric(sampling$weights > 0), rep(0, added))
  )
}

# The variance of the sum of the rows' influence.
variance_of_total <- function(influence, sampling) {
  if (sampling$is_simple) return(crossprod(influence))
  design <- whole_design(sampling)
  padding <- matrix(0, nrow(design) - nrow(influence), ncol(influence))
  unname(vcov(survey::svytotal(rbind(influence, padding), design)))
}

design_freedom <- function(data, analysis) {
  sampling <- analysis[["sampling"]]
  if (!identical(sampling[["kind"]], "survey")) return(Inf)
  sampling[["df"]] %||% survey::degf(whole_design(sampling_of(data, sampling)))
}

model_rows <- function(coefficients, covariance = NULL) {
  owner <- rep(names(coefficients), lengths(coefficients))
  do.call(rbind, lapply(names(coefficients), function(model) {
    coefficient_rows(model, coefficients[[model]], covariance[owner == model, owner == model])
  }))
}

bootstrap_rows <- function(fit, data, inference, level, omnibus) {
  need("boot")
  original <- fit(data)
  statistic <- function(data, counts) fit(data, counts)$effects
  start_stream(inference)
  out <- boot::boot(data, statistic, inference[["draws"]] %||% 1000, stype = "f")
  is_bca <- identical(inference[["interval"]], "bca")
  if (is_bca) left_out <- sapply(
    seq_len(nrow(data)), function(i) statistic(data, replace(rep(1, nrow(data)), i, 0))
  )
  limits <- sapply(seq_along(out$t0), function(k) {
    if (!is_bca) return(boot::boot.ci(out, level, "perc", index = k)$percent[4:5])
    boot::boot.ci(out, level, "bca", index = k, L = mean(left_out[k, ]) - left_out[k, ])$bca[4:5]
  })
  p <- if (!is_bca) pmin(1, 2 * pmin(colMeans(out$t <= 0), colMeans(out$t >= 0)))
  found <- effect_rows(
    names(out$t0), out$t0, apply(out$t, 2, sd), limits[1, ], limits[2, ], p, original$logged
  )
  for (effect in c("pnde", "tnie", "tnde", "pnie", "te")[omnibus]) {
    which <- startsWith(names(out$t0), joined(effect, "difference"))
    size <- sum(out$t0[which]^2)
    p <- mean(colSums((t(out$t[, which]) - out$t0[which])^2) >= size)
    found <- rbind(
      found, rows("effects", joined("omnibus", effect), size),
      rows("p-values", joined("omnibus", effect), p)
    )
  }
  rbind(model_rows(original$coefficients), found)
}

pooled_rows <- function(fit, data, analysis, level) {
  need("mice")
  sets <- split(data, data[[analysis[["missing"]][["column"]] %||% ".imp"]])
  sets <- sets[names(sets) != "0"]
  fits <- lapply(sets, fit, linearise = TRUE)
  freedom <- design_freedom(sets[[1]], analysis)
  estimates <- sapply(fits, `[[`, "effects")
  variances <- sapply(fits, `[[`, "errors")^2
  pooled <- lapply(seq_len(nrow(estimates)), function(k) {
    pooled <- mice::pool.scalar(estimates[k, ], variances[k, ], n = freedom + 1, k = 1)
    share <- pooled$r / (1 + pooled$r)
    # mice rounds a share of missing information up to 1e-4, which moves a design's limits by 1e-6.
    if (share < 1e-4 && is.finite(freedom)) {
      observed <- (freedom + 1) / (freedom + 3) * freedom * (1 - share)
      pooled$df <- 1 / (share^2 / (length(fits) - 1) + 1 / observed)
      pooled$fmi <- (pooled$r + 2 / (pooled$df + 3)) / (pooled$r + 1)
    }
    pooled
  })
  part <- function(name) sapply(pooled, `[[`, name)
  coefficients <- Reduce(function(a, b) Map(`+`, a, b), lapply(fits, `[[`, "coefficients"))
  rbind(
    model_rows(lapply(coefficients, `/`, length(fits))),
    wald_rows(
      rownames(estimates), part("qbar"), sqrt(part("t")), level, fits[[1]]$logged, part("df")
    ),
    rows("missing information", rownames(estimates), part("fmi"))
  )
}

inferred_rows <- function(fit, data, analysis) {
  level <- analysis[["level"]] %||% 0.95
  inference <- analysis[["inference"]]
  is_imputed <- is.list(analysis[["missing"]])
  if (identical(inference[["kind"]], "bootstrap")) {
    if (is_imputed || !is.null(analysis[["sampling"]])) {
      stop("This reference resamples only complete, simple random samples. Use kind = 'delta'.")
    }
    return(bootstrap_rows(fit, data, inference, level, isTRUE(analysis[["omnibus"]])))
  }
  if (is_imputed) return(pooled_rows(fit, data, analysis, level))
  found <- fit(data, linearise = TRUE)
  rbind(
    model_rows(found$coefficients, found$covariance),
    wald_rows(
      names(found$effects), found$effects, found$errors, level, found$logged,
      design_freedom(data, analysis)
    )
  )
}
