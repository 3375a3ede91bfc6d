# Effects from a list of counterfactual means, named "a s" for Y(a, M(s)) and "a m k" for Y(a, m_k).

on_scale <- function(mean, outcome, scale, rare) {
  levels <- levels(factor(outcome$y))
  odds <- function(p) if (rare || scale != "odds_ratio") p else p / (1 - p)
  if (!outcome$kind %in% c("ordinal", "nominal")) return(unname(odds(mean)))
  if (
    outcome$kind == "ordinal" && (rare || scale == "odds_ratio")
  ) return(setNames(odds(mean), paste0(">", head(levels, -1))))
  if (rare) return(setNames(mean, levels[-1]))
  shares <- setNames(c(level_shares(outcome$kind, rbind(mean))), levels)
  if (scale == "odds_ratio") shares[-1] / shares[1] else shares
}

# `plain` holds the means themselves, on the scale that is to list the proportion mediated.
two_way <- function(y, t, scale, held, plain) {
  cell <- function(...) y[[paste(...)]]
  compare <- function(top, bottom) if (scale == "difference") top - bottom else log(top / bottom)
  found <- list(
    pnde = compare(cell(t, 1), cell(1, 1)), tnie = compare(cell(t, t), cell(t, 1)),
    tnde = compare(cell(t, t), cell(1, t)), pnie = compare(cell(1, t), cell(1, 1)),
    te = compare(cell(t, t), cell(1, 1))
  )
  for (m in seq_along(held)) found[[paste0("cde@", shown(held[[m]]))]] <- compare(
    cell(t, "m", m), cell(1, "m", m)
  )
  if (!is.null(plain)) {
    both <- plain[[paste(t, t)]]
    found[["prop_mediated"]] <- (both - plain[[paste(t, 1)]]) / (both - plain[[paste(1, 1)]])
  }
  if (scale != "difference") found$prop_mediated_log <- found$tnie / found$te
  found
}

four_way <- function(y, t, scale, held, plain) {
  cell <- function(...) y[[paste(...)]]
  total <- cell(t, t) - cell(1, 1)
  parts <- list(cde = cell(t, "m", 1) - cell(1, "m", 1), pie = cell(1, t) - cell(1, 1))
  parts$int_ref <- cell(t, 1) - cell(1, 1) - parts$cde
  parts$int_med <- total - parts$cde - parts$int_ref - parts$pie
  shares <- setNames(lapply(parts, `/`, total), paste0("prop_", names(parts)))
  shares$prop_mediated <- (parts$pie + parts$int_med) / total
  shares$prop_interaction <- (parts$int_ref + parts$int_med) / total
  shares$prop_eliminated <- 1 - parts$cde / total
  names(parts)[1] <- paste0("cde@", shown(held[[1]]))
  if (scale == "difference") return(c(list(te = total), parts, shares))
  c(
    list(te = log(cell(t, t) / cell(1, 1))),
    lapply(c(list(te_excess = total), parts), `/`, cell(1, 1)), shares
  )
}

scales_of <- function(kind, rare, four, has_risks) {
  scales <- switch(kind,
    continuous = "difference", count = , positive = c("difference", "ratio"),
    ordinal = c("difference", "odds_ratio"), c("difference", "ratio", "odds_ratio")
  )
  if (!has_risks || (rare && kind != "binary")) scales <- c("ratio", "odds_ratio")
  if (four) c(intersect(scales, "difference"), if (kind != "continuous") "ratio") else scales
}

# A named vector on the working scale.
effects_of <- function(means, outcome, values, held, scales, rare, four) {
  found <- NULL
  for (t in seq_along(values)[-1]) for (scale in scales) {
    y <- lapply(means, on_scale, outcome, scale, rare)
    plain <- if (scale == scales[1]) lapply(means, on_scale, outcome, "difference", rare)
    parts <- (if (four) four_way else two_way)(y, t, scale, held, plain)
    for (key in names(parts)) {
      name <- joined(sub("@.*", "", key), scale, paste(shown(values[t]), "vs", shown(values[1])))
      if (!is.null(names(y[[1]]))) name <- joined(name, names(y[[1]]))
      if (grepl("@", key)) name <- joined(name, paste("m =", sub("^[^@]*@", "", key)))
      found <- c(found, setNames(parts[[key]], name))
    }
  }
  found
}

is_logged <- function(names, four) {
  !grepl("^prop_|^[a-z_]+ \\| (difference|rmst)", names) & (!four | startsWith(names, "te |"))
}

# R's own inverse links take no complex step.
complex_inverse_link <- function(link) {
  switch(link, identity = identity, log = exp, logit = function(eta) 1 / (1 + exp(-eta)))
}

# Nodes and weights for a standard normal variable (Golub and Welsch 1969).
normal_rule <- function(size) {
  jacobi <- matrix(0, size, size)
  jacobi[cbind(2:size, 2:size - 1)] <- sqrt(2:size - 1)
  parts <- eigen(jacobi, symmetric = TRUE)
  list(nodes = parts$values, weights = parts$vectors[1, ]^2)
}

# A named vector of effects on one scale, from means that are named as above. `when` is a time.
effects_at <- function(means, scale, values, held, four, when = NULL, has_proportion = TRUE) {
  y <- if (scale == "odds_ratio") lapply(means, function(p) p / (1 - p)) else means
  form <- if (scale %in% c("difference", "rmst")) "difference" else "ratio"
  unlist(lapply(seq_along(values)[-1], function(t) {
    parts <- (if (four) four_way else two_way)(y, t, form, held, if (has_proportion) means)
    contrast <- paste(shown(values[t]), "vs", shown(values[1]))
    names <- joined(sub("@.*", "", names(parts)), scale, contrast)
    if (!is.null(when)) names <- joined(names, paste("t =", shown(when)))
    at <- paste("m =", sub("^[^@]*@", "", names(parts)))
    setNames(unlist(parts), ifelse(grepl("@", names(parts)), joined(names, at), names))
  }))
}

# As rows, with each ratio back on its own scale.
estimate_rows <- function(effects, four = FALSE) {
  logged <- is_logged(names(effects), four)
  rows("effects", names(effects), ifelse(logged, exp(effects), effects))
}

# The mean of `given(a, m)`, a matrix with a row for each row of the data, in every cell.
# `mediator(a)` lists the mediator's values under an exposure, each with its probability by row.
cell_means <- function(values, held, mediator, given, shares) {
  means <- list()
  for (a in seq_along(values)) {
    for (s in seq_along(values)) {
      terms <- lapply(mediator(values[s]), function(x) x$share * given(values[a], x$value))
      means[[paste(a, s)]] <- colSums(shares * Reduce(`+`, terms))
    }
    for (m in seq_along(held)) {
      means[[paste(a, "m", m)]] <- colSums(shares * given(values[a], held[[m]]))
    }
  }
  means
}
