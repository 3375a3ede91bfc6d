# mediation's functions for other designs than one pair of models, on R's random stream.

estimate_rows <- function(out, effects) do.call(rbind, lapply(effects, function(effect) {
  name <- sub(".", "_", effect, fixed = TRUE)
  limits <- out[[paste0(effect, ".ci")]]
  rbind(rows("effects", name, out[[effect]]), limit_rows(name, limits[1], limits[2]))
}))

# A bound is a sum of shares, so its last digits are rounding, which would make a zero differ.
bound_rows <- function(out, effects) do.call(rbind, lapply(effects, function(effect) {
  bounds <- round(out[[effect]], 13)
  limit_rows(joined(sub(".", "_", effect, fixed = TRUE), "bound"), bounds[1], bounds[2])
}))

experiment_rows <- function(out) {
  effects <- c("d0", "d1", if (out$design == "PED") c("d0.p", "d1.p"))
  if (is.null(out[["d0.ci"]])) bound_rows(out, effects) else estimate_rows(out, effects)
}

multimed_rows <- function(out) {
  points <- paste("R2* =", shown(out$R2star))
  scales <- lapply(c("sigma", "R2tilde"), function(scale) {
    rows("coefficients", joined(scale, points), out[[scale]])
  })
  effects <- lapply(c("d1", "d0", "d.ave", "z1", "z0", "z.ave"), function(effect) {
    name <- sub(".", "_", effect, fixed = TRUE)
    part <- function(ending) out[[paste(effect, ending, sep = ".")]]
    rbind(
      rows("effects", name, part("lb")[1]),
      limit_rows(joined(name, points, "bound"), part("lb"), part("ub")),
      limit_rows(c(name, joined(name, points)[-1]), part("ci")[1, ], part("ci")[2, ])
    )
  })
  do.call(rbind, c(list(estimate_rows(out, "tau")), scales, effects))
}

ivmediate_rows <- function(out) {
  do.call(rbind, lapply(c("dc0", "dc1", "zc0", "zc1", "tauc"), function(effect) {
    limits <- out[[paste0(effect, ".ci")]]
    names <- c(effect, joined(effect, shown(out$conf.level))[-1])
    rbind(
      rows("effects", effect, out[[effect]]),
      if (!is.null(limits)) limit_rows(names, limits[1, ], limits[2, ])
    )
  }))
}

tsls_rows <- function(out) {
  out$tau <- out$tau.coef
  effects <- c("d1", "z0", "tau", "n0")
  rbind(
    estimate_rows(out, effects),
    rows("standard errors", effects, unlist(out[paste0(effects, ".se")])),
    rows("p-values", effects, unlist(out[paste0(effects, ".p")]))
  )
}

# Its p-values are all 1, whatever the data are, so they are left out.
amelidiate_rows <- function(out) {
  estimate_rows(out, c("d0", "d1", "z0", "z1", "tau", "n0", "n1", "d.avg", "z.avg", "n.avg"))
}

# Without the numbers that R does not give, such as limits that were not asked for.
design_rows <- function(name, out) {
  own <- switch(name,
    multimed = multimed_rows, ivmediate = ivmediate_rows, mediate_tsls = tsls_rows,
    amelidiate = amelidiate_rows, experiment_rows
  )
  found <- own(out)
  found[is.finite(found$value), ]
}

# Each function, by a key that those after it lack.
design_keys <- c(
  amelidiate = "datasets", ivmediate = "model_t", mediate_tsls = "model_m", multimed = "med_main",
  mediate.ced = "med_1", mediate.ped = "encourage", mediate.pd = "manipulated",
  mediate.sed = "outcome"
)

design_arguments <- function(data, analysis) {
  stream <- c("seed", "rng_kind", "sample_kind", "random_state")
  arguments <- lapply(analysis[setdiff(names(analysis), stream)], function(x) {
    if (is.list(x) && !is.null(names(x))) fit_described(x, data) else unlist(x)
  })
  if (!is.null(arguments[["cluster"]])) {
    used_rows <- match(rownames(model.frame(arguments$model_m)), rownames(data))
    arguments$cluster <- data[[arguments$cluster]][used_rows]
  }
  if (!is.null(arguments[["datasets"]])) {
    # mediations takes its weights from the column of this name, whichever one it is told.
    if (!is.null(arguments[["weights"]])) data$weight <- data[[arguments$weights]]
    parts <- split(data, data[[arguments$datasets]])
    arguments$datasets <- setNames(parts, paste0("D", seq_along(parts)))
  } else if (is.null(arguments[["model_m"]])) {
    arguments$data <- data
  }
  is_dotted <- names(arguments) != "est_se"
  names(arguments)[is_dotted] <- gsub("_", ".", names(arguments)[is_dotted])
  arguments
}

reference <- function(data, analysis, options) {
  need("mediation", attach = TRUE)
  name <- names(design_keys)[match(TRUE, design_keys %in% names(analysis))]
  arguments <- design_arguments(data, analysis)
  # mediate_tsls fits the models again, in the scope of their formulas, which are checked by now.
  if (name == "mediate_tsls") for (fit in arguments[c("model.m", "model.y")]) {
    assign("lm", stats::lm, environment(terms(fit)))
  }
  start_stream(analysis)
  if (name == "amelidiate") arguments <- list(do.call("mediations", arguments))
  design_rows(name, call_with_repair(name, arguments))
}

# What follows are the experiments that experiments/causes.R lists for these functions.

# The effect under control is minus that under treatment, once the treatment's values are swapped.
with_swapped_treatment <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    found <- reference(data, analysis, options)
    data[[analysis$treat]] <- 1 - as.numeric(as.character(data[[analysis$treat]]))
    swapped <- reference(data, analysis, options)
    of_treated <- swapped$value[startsWith(swapped$name, "d1")]
    found$value[startsWith(found$name, "d0")] <- -rev(of_treated)
    found
  }
}

# On a grid shifted by the angle a, the trapezoid rule gives A + B cot(a - pole), where A is the
# principal value. So three shifts give it, without knowing where the pole is or whether there is one.
principal_value <- function(f, grid, step) {
  angles <- pi * (0:2) / 3
  sums <- step * colSums(matrix(f(c(outer(grid, step * angles / pi, "+"))), length(grid)))
  centre <- stats::median(sums)
  gaps <- sums - centre
  system <- cbind(gaps * sin(angles), -gaps * cos(angles), -sin(angles), -cos(angles))
  x <- svd(system, nv = 4)$v[, 4]
  centre + (x[3] * x[1] - x[4] * x[2]) / (x[1]^2 + x[2]^2)
}

with_principal_values <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    fit <- fit_described(analysis$model_m, data)
    ends <- range(fitted(fit)) + c(-10, 10) * sigma(fit)
    step <- sigma(fit) / 4
    grid <- seq(ends[1], ends[2], step)
    on_grid <- function(integrate) function(f, lower, upper, ..., stop.on.error) {
      list(value = principal_value(function(m) f(m, ...), grid, step), message = "OK")
    }
    in_mediate("integrate", on_grid)(reference)(data, analysis, options)
  }
}
