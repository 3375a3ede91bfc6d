# Shared by every reference. A reference is a function(data, analysis, options) that returns rows.

used <- new.env()

need <- function(package, attach = FALSE) {
  if (!requireNamespace(package, quietly = TRUE)) stop("MISSING PACKAGE ", package, call. = FALSE)
  if (attach) suppressMessages(library(package, character.only = TRUE))
  used[[package]] <- utils::packageDescription(package)$Version
  invisible(package)
}

`%||%` <- function(x, otherwise) if (is.null(x)) otherwise else x

# Options are read with [[ ]] where $ could match another name in part.
joined <- function(...) paste(..., sep = " | ")

rows <- function(stage, name, value) {
  # Without the checks of data.frame(), which a migrated loop would pay for thousands of times.
  stopifnot(length(value) %in% c(1, length(name)))
  value <- rep_len(as.numeric(value), length(name))
  list2DF(list(stage = rep(stage, length(name)), name = as.character(name), value = value))
}

# The trace decides no verdict. It shows where two answers that differ first part.
traced <- new.env()
traced$rows_used <- list()

trace_rows <- function() rbind(
  rows("rows used", names(traced$rows_used), unlist(traced$rows_used)),
  if (isTRUE(traced$is_seeded)) rows("random stream", "next number", runif(1))
)

# With each column as the data spell it, and with no backtick at all.
term_names <- function(names) {
  names <- as.character(names)
  quoted <- gregexpr("`([^`\\\\]|\\\\[\\\\`nrt])+`", names)
  regmatches(names, quoted) <- lapply(regmatches(names, quoted), function(texts) {
    vapply(texts, function(text) as.character(str2lang(text)), "")
  })
  gsub("`", "", names, fixed = TRUE)
}

coefficient_rows <- function(model, estimates, covariance = NULL) {
  # An aliased column has no coefficient.
  is_fitted <- !is.na(estimates) | is.nan(estimates)
  if (!is.null(covariance) && !all(is_fitted) && nrow(covariance) == length(estimates)) {
    covariance <- covariance[is_fitted, is_fitted, drop = FALSE]
  }
  estimates <- estimates[is_fitted]
  terms <- term_names(names(estimates))
  found <- rows("coefficients", joined(model, terms), estimates)
  if (is.null(covariance)) return(found)
  pairs <- which(lower.tri(covariance, diag = TRUE), arr.ind = TRUE)
  names <- joined(model, terms[pairs[, 1]], terms[pairs[, 2]])
  rbind(found, rows("covariance", names, covariance[pairs]))
}

limit_rows <- function(name, low, high) {
  rbind(rows("limits", joined(name, "low"), low), rows("limits", joined(name, "high"), high))
}

# Estimates and limits arrive on the working scale, which is logarithmic where `logged`.
effect_rows <- function(name, estimate, error, low, high, p = NULL, logged = FALSE) {
  back <- function(x) ifelse(rep_len(logged, length(x)), exp(x), x)
  rbind(
    rows("effects", name, back(estimate)), rows("standard errors", name, error),
    limit_rows(name, back(low), back(high)), if (!is.null(p)) rows("p-values", name, p)
  )
}

wald_rows <- function(name, estimate, error, level, logged = FALSE, df = Inf) {
  reach <- qt((1 + level) / 2, df) * error
  p <- 2 * pt(-abs(estimate / error), df)
  effect_rows(name, estimate, error, estimate - reach, estimate + reach, p, logged)
}

shown <- function(x) if (is.numeric(x)) sprintf("%.6g", x) else as.character(x)

is_true <- function(x) tolower(as.character(x)) %in% c("1", "true", "yes")

tight_glm <- list(epsilon = 1e-15, maxit = 200)

# A formula is data: it may call these functions and no others, and it sees nothing else.
formula_functions <- local({
  known <- new.env(parent = emptyenv())
  base <- c(
    "~", "+", "-", "*", "/", "^", ":", "(", "%in%", "%%", "%/%", "<", ">", "<=", ">=", "==", "!=",
    "!", "&", "|", "||", "I", "c", "list", "log", "log2", "log10", "log1p", "exp", "sqrt",
    "abs", "sin",
    "cos", "floor", "ceiling", "round", "pmin", "pmax", "mean", "median", "min", "max", "sd",
    "offset", "poly", "scale", "factor", "as.factor", "ordered", "as.ordered", "relevel",
    "as.numeric", "ifelse", "cbind"
  )
  for (name in base) known[[name]] <- get(name, envir = asNamespace("stats"))
  known$ns <- splines::ns
  known$bs <- splines::bs
  # Loaded only if a formula calls them.
  delayedAssign("Surv", survival::Surv, assign.env = known)
  delayedAssign("strata", survival::strata, assign.env = known)
  known$T <- known$True <- TRUE
  known$F <- known$False <- FALSE
  known
})

checked_call <- function(node) {
  if (!is.call(node)) return(node)
  called <- paste(deparse(node[[1]]), collapse = "")
  name <- sub("^(splines::|stats::|survival::|base::|np\\.)", "", called)
  name <- gsub("`", "", name, fixed = TRUE)
  if (name == "Q" && is.character(node[[2]])) return(as.name(node[[2]]))
  if (name == "C") return(call("factor", checked_call(node[[2]])))
  if (name == "center") return(call("scale", checked_call(node[[2]]), scale = FALSE))
  if (!is.function(formula_functions[[name]])) stop("A formula may not call ", name, "().")
  as.call(c(as.name(name), lapply(as.list(node)[-1], checked_call)))
}

# With the option `workspace`, the data's columns are here too, as they are after attach(data).
formula_workspace <- new.env(parent = formula_functions)

safe_formula <- function(text) {
  call <- checked_call(str2lang(text))
  if (!identical(call[[1]], as.name("~"))) stop("Not a formula: ", text)
  # survreg evaluates stats::model.frame here. A formula itself cannot, once it has been checked.
  scope <- list2env(list("::" = `::`), parent = formula_workspace)
  structure(call, class = "formula", .Environment = scope)
}

# A fit's `arguments`, with each factor's contrasts set in the way that its case names.
with_contrasts <- function(arguments, spec) {
  for (name in names(spec[["contrasts"]])) {
    given <- spec[["contrasts"]][[name]]
    if (!is.list(given)) given <- list(name = given)
    coding <- given[["name"]] %||% sapply(given[["columns"]], unlist)
    is_column <- name %in% names(arguments$data)
    term <- if (is_column) as.name(name) else checked_call(str2lang(name))
    set_by <- given[["set_by"]] %||% "attribute"
    if (set_by == "options") {
      is_ordered <- is.ordered(eval(term, arguments$data, formula_functions))
      options(contrasts = replace(getOption("contrasts"), 1 + is_ordered, coding))
    } else if (!is_column || (set_by == "argument" && spec[["fit"]] %in% c("lm", "glm", "polr"))) {
      arguments$contrasts[[name]] <- coding
    } else {
      arguments$data[[name]] <- factor(arguments$data[[name]])
      contrasts(arguments$data[[name]], NCOL(coding)) <- coding
    }
  }
  arguments
}

# A formula as it would be typed, without its class and environment.
as_typed <- function(formula) as.call(as.list(formula))

glm_family <- function(family, link = NULL) {
  make <- switch(family,
    gaussian = gaussian, binomial = binomial, quasibinomial = quasibinomial, poisson = poisson,
    quasipoisson = quasipoisson, Gamma = Gamma, stop("Unknown family ", family)
  )
  if (is.null(link)) make() else do.call(make, list(link = link))
}

# pymed's names of families. The quasi forms fit alike, and accept fractional responses quietly.
native_family <- function(name, quasi = FALSE) {
  binary <- if (quasi) "quasibinomial" else "binomial"
  switch(name,
    linear = , bridge = gaussian(),
    logit = , probit = , cloglog = , cauchit = glm_family(binary, name),
    log_binomial = glm_family(binary, "log"),
    poisson = glm_family(if (quasi) "quasipoisson" else "poisson"),
    gamma = Gamma("log"),
    stop("This reference has no ", name, " family")
  )
}

response_of <- function(formula, data) eval(formula[[2]], data, environment(formula))

default_family <- function(y) {
  y <- y[!is.na(y)]
  if (length(unique(y)) == 2) return("logit")
  if (is.ordered(y)) "ordinal_logit" else if (is.numeric(y)) "linear" else "multinomial"
}

is_survival <- function(formula) {
  is.call(formula[[2]]) && identical(formula[[2]][[1]], as.name("Surv"))
}

with_event_as_one <- function(data, analysis) {
  if (is.null(analysis[["event"]])) return(data)
  formula <- safe_formula(analysis[["outcome"]] %||% analysis[["model"]])
  name <- if (is_survival(formula)) tail(all.vars(formula[[2]]), 1) else all.vars(formula)[1]
  data[[name]] <- as.numeric(data[[name]] == analysis[["event"]])
  data
}

exposure_values <- function(x, analysis) {
  known <- if (is.numeric(x) || is.logical(x)) sort(unique(x)) else levels(factor(x))
  control <- analysis[["control"]] %||% setdiff(known, analysis[["treated"]])[1]
  c(control, unlist(analysis[["treated"]]) %||% setdiff(known, control))
}

# A column set to one value, keeping its type and levels.
with_values <- function(data, values) {
  for (name in names(values)) data[[name]][] <- values[[name]]
  data
}

complete_data <- function(data, formulas) {
  names <- intersect(unique(unlist(lapply(formulas, all.vars))), names(data))
  data <- droplevels(data[complete.cases(data[names]), , drop = FALSE])
  traced$rows_used$analysis <- nrow(data)
  data[] <- lapply(data, function(x) if (is.character(x)) factor(x) else x)
  data
}

# Central differences with Richardson's extrapolation. The steps are `reach` standard errors long,
# in directions that are uncorrelated, so that units and collinearity do not matter.
jacobian <- function(f, x, covariance, reach = 0.003) {
  root <- t(chol(covariance))
  columns <- lapply(seq_along(x), function(j) {
    slope <- function(h) (f(x + h * root[, j]) - f(x - h * root[, j])) / (2 * h)
    (4 * slope(reach / 2) - slope(reach)) / 3
  })
  do.call(cbind, columns) %*% forwardsolve(root, diag(length(x)))
}

complex_jacobian <- function(f, x) sapply(
  seq_along(x), function(j) Im(f(x + 1e-30i * (seq_along(x) == j))) / 1e-30
)

start_stream <- function(spec) {
  kind <- spec[["rng_kind"]] %||% "Mersenne-Twister"
  suppressWarnings(RNGkind(kind, "Inversion", spec[["sample_kind"]] %||% "Rejection"))
  traced$is_seeded <- !is.null(spec[["seed"]] %||% spec[["random_state"]])
  if (!is.null(spec[["seed"]])) set.seed(spec[["seed"]])
  if (!is.null(spec[["random_state"]])) {
    state <- as.integer(strsplit(trimws(spec[["random_state"]]), "\\s+")[[1]])
    # Its first number may come from an R that has more kinds, or fewer, than this one.
    state[1] <- state[1] %% 100000L + .Random.seed[1] %/% 100000L * 100000L
    assign(".Random.seed", state, envir = globalenv())
  }
}
