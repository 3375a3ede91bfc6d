# Inference for the references that are scripts of ours, from survey, boot and mice.
# A `fit(data, multipliers)` returns effects and coefficients, and on request their linearisation.

sampling_of <- function(data, sampling, is_case) {
  column <- function(name) if (!is.null(sampling[[name]])) data[[sampling[[name]]]]
  found <- list(weights = column("weights"), cluster = column("cluster"), strata = column("strata"))
  if (identical(sampling[["kind"]], "case_control")) {
    found$strata <- as.numeric(is_case)
    if (!is.null(p <- sampling[["prevalence"]])) {
      found$weights <- ifelse(is_case, p / mean(is_case), (1 - p) / mean(!is_case))
    }
  }
  weights <- found$weights %||% rep(1, nrow(data))
  found$weights <- weights / mean(weights[weights > 0])
  found$is_simple <- is.null(sampling)
  found
}

# The variance of the sum of the rows' influence.
variance_of_total <- function(influence, sampling) {
  if (sampling$is_simple) return(crossprod(influence))
  need("survey")
  ids <- sampling$cluster %||% seq_len(nrow(influence))
  design <- survey::svydesign(
    ids = data.frame(ids), strata = sampling$strata, weights = rep(1, length(ids)), nest = TRUE,
    data = data.frame(ids)
  )
  unname(vcov(survey::svytotal(influence, design)))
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

pooled_rows <- function(fit, data, column, level) {
  need("mice")
  sets <- split(data, data[[column]])
  fits <- lapply(sets[names(sets) != "0"], fit, linearise = TRUE)
  estimates <- sapply(fits, `[[`, "effects")
  variances <- sapply(fits, `[[`, "errors")^2
  pooled <- lapply(
    seq_len(nrow(estimates)), function(k) mice::pool.scalar(estimates[k, ], variances[k, ])
  )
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
  if (is_imputed) {
    return(pooled_rows(fit, data, analysis[["missing"]][["column"]] %||% ".imp", level))
  }
  found <- fit(data, linearise = TRUE)
  rbind(
    model_rows(found$coefficients, found$covariance),
    wald_rows(names(found$effects), found$effects, found$errors, level, found$logged)
  )
}
