# The effect through each of several mediators, by listing every combination of their values.

path_fit <- function(formula, family, data) {
  if (!is.name(formula[[2]]) || !is.numeric(response_of(formula, data))) {
    stop("This reference needs a numeric column alone on each left side")
  }
  glm(formula, native_family(family), data, control = tight_glm)
}

is_normal <- function(fit) family(fit)$family == "gaussian"

residual_sd <- function(fit, mean) if (is_normal(fit)) sigma(fit) else sqrt(family(fit)$variance(mean))

# Copies of the rows, one for each value of a mediator. Its standardised residual is to have the
# mean `.expected`, and if it is normal the variance `unexplained`.
with_mediator <- function(table, name, fit, unexplained) {
  values <- switch(family(fit)$family,
    gaussian = seq(-7.2, 7.2, 0.4), binomial = 0:1, poisson = 0:(3 * max(fit$y) + 20),
    stop("This reference takes normal, binary and Poisson mediators")
  )
  if (nrow(table) * length(values) > 5e6) stop("This reference needs fewer rows or mediators")
  copies <- rep(seq_len(nrow(table)), length(values))
  mean <- unname(predict(fit, table, type = "response"))[copies]
  table <- list2DF(lapply(table, `[`, copies))
  value <- rep(values, each = nrow(table) / length(values))
  sd <- residual_sd(fit, mean)
  if (is_normal(fit)) {
    share <- dnorm(value) / sum(dnorm(values))
    value <- mean + sd * (table$.expected + sqrt(unexplained) * value)
  } else {
    share <- if (family(fit)$family == "binomial") dbinom(value, 1, mean) else dpois(value, mean)
    share <- share * (1 + table$.expected * (value - mean) / sd)
  }
  table[[name]] <- value
  table[[paste0(".residual ", name)]] <- (value - mean) / sd
  table$.share <- table$.share * share
  table
}

# `sources` and the rows of `correlation` follow the order of `fits`.
path_mean <- function(data, outcome, fits, exposure, value, sources, correlation) {
  table <- cbind(data, .share = 1 / nrow(data), .expected = 0)
  for (k in seq_along(fits)) {
    earlier <- seq_len(k - 1)
    slopes <- if (k > 1) solve(correlation[earlier, earlier], correlation[earlier, k])
    if (k > 1) table$.expected <- c(as.matrix(table[paste(".residual", names(fits)[earlier])]) %*% slopes)
    table <- with_values(table, setNames(list(sources[k]), exposure))
    table <- with_mediator(table, names(fits)[k], fits[[k]], 1 - sum(slopes * correlation[earlier, k]))
  }
  table <- with_values(table, setNames(list(value), exposure))
  sum(table$.share * predict(outcome, table, type = "response"))
}

residual_correlation <- function(fits, used) {
  residuals <- sapply(fits, function(fit) (fit$y - fitted(fit)) / residual_sd(fit, fitted(fit)))
  cov2cor(crossprod(residuals[used, ]))
}

# The means that are compared, for one value of the treatment.
path_means <- function(data, fixed, outcome, fits, mediators, exposure, values) {
  count <- length(fits)
  x <- data[[exposure]]
  is_discrete <- !is.numeric(x) || length(unique(x)) == 2
  # Parallel mediators follow each other's residuals, with the normal ones last.
  order <- if (mediators$in_sequence) seq_len(count) else order(vapply(fits, is_normal, TRUE))
  mean_of <- function(value, sources, correlation = diag(count)) {
    path_mean(fixed, outcome, fits[order], exposure, value, sources[order], correlation)
  }
  natural <- function(value, source) {
    if (mediators$in_sequence) return(mean_of(value, rep(source, count)))
    used <- if (is_discrete) x == source else TRUE
    mean_of(value, rep(source, count), residual_correlation(fits[order], used))
  }
  stages <- vapply(0:count, function(steps) {
    sources <- rep(rev(values), c(steps, count - steps))
    mean_of(values[2], if (mediators$in_sequence) rev(sources) else sources)
  }, 0)
  list(natural = outer(values, values, Vectorize(natural)), stages = stages)
}

path_effects <- function(means, mediators, link) {
  y <- link(means$natural)
  through <- diff(link(means$stages))
  joint <- c(
    pnde = y[2, 1] - y[1, 1], tnie = y[2, 2] - y[2, 1], tnde = y[2, 2] - y[1, 2],
    pnie = y[1, 2] - y[1, 1], te = y[2, 2] - y[1, 1]
  )
  if (!mediators$in_sequence) joint["dependence"] <- joint[["tnie"]] - sum(through)
  if (mediators$in_sequence) through <- rev(through)
  rbind(
    data.frame(effect = names(joint), path = "", value = joint),
    data.frame(effect = "indirect", path = mediators$names, value = through)
  )
}

reference <- function(data, analysis, options) {
  mediators <- mediators_of(data, analysis)
  if (length(mediators$names) < 2) stop("This reference is for several mediators. Use integrated.")
  formula <- safe_formula(analysis[["outcome"]])
  formulas <- c(mediators$formulas, formula)
  data <- complete_data(data, formulas)[unique(unlist(lapply(formulas, all.vars)))]
  family <- analysis[["outcome_family"]] %||% default_family(response_of(formula, data))
  outcome <- path_fit(formula, family, data)
  fits <- Map(path_fit, mediators$formulas, mediators$families, list(data))
  links <- list(difference = identity, ratio = log, odds_ratio = qlogis)
  links <- links[seq_len(switch(family(outcome)$family, gaussian = 1, binomial = 3, 2))]

  exposure <- analysis[["exposure"]]
  values <- exposure_values(data[[exposure]], analysis)
  table <- NULL
  for (point in points_of(analysis)) for (treated in values[-1]) {
    fixed <- with_values(data, point$values)
    means <- path_means(data, fixed, outcome, fits, mediators, exposure, c(values[1], treated))
    contrast <- paste(shown(treated), "vs", shown(values[1]))
    for (scale in names(links)) {
      effects <- path_effects(means, mediators, links[[scale]])
      table <- rbind(table, cbind(effects, scale, contrast, at = point$label))
    }
  }
  if (isTRUE(analysis[["differences"]])) table <- differences_of(table, `-`)
  # An effect that the models force to zero is left with rounding error.
  table$value[abs(table$value) < 1e-11 * max(abs(table$value))] <- 0
  rows("effects", path_names(table), ifelse(table$scale == "difference", table$value, exp(table$value)))
}
