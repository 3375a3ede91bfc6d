# From medflex's expanded data and working models to their description in a case.
# A case holds all the data's rows, because each of medflex's models leaves out its own.

# A formula with the value of each constant in place, and the columns that it reads.
# Anything with fewer than `rows` values is a constant.
formula_on_columns <- function(formula, data, home, rows) {
  formula <- as_typed(formula)
  names <- setdiff(all.vars(formula), c("T", "F"))
  values <- lapply(setNames(nm = names), function(name) eval(as.name(name), data, home))
  if (any(vapply(values, function(x) !is.atomic(x) || NCOL(x) > 1, NA))) stop(
    "the formula ", one_line(formula), " reads a matrix or a list; make each of its variables a ",
    "column of the data", call. = FALSE
  )
  is_column <- lengths(values) >= rows
  constants <- lapply(values[!is_column], as_constant)
  written <- function(node) one_line(do.call(substitute, list(node, constants)))
  list(formula = written(formula), columns = values[is_column], written = written)
}

vgam_links <- list(
  binomialff = c("logitlink", "probitlink", "clogloglink", "cauchitlink"), poissonff = "loglink",
  uninormal = c("identitylink", "loglink"), negbinomial = "loglink", gamma2 = "loglink",
  multinomial = "multilogitlink"
)

described_vglm_family <- function(fit) {
  family <- sub("gaussianff", "uninormal", fit@family@vfamily[1])
  if (family == "tobit") return(described_vglm(fit))
  links <- unname(fit@misc$link)
  if (!family %in% names(vgam_links)) stop(
    "its working model has VGAM's family ", family, ", which rcompat lacks; it has tobit, ",
    paste(names(vgam_links), collapse = ", "), call. = FALSE
  )
  # Every term acts on the mean alone, or on each logit with a coefficient of its own.
  predictors <- fit@misc$M
  usual <- diag(predictors)[, if (family == "multinomial") TRUE else 1, drop = FALSE]
  slopes <- fit@constraints[names(fit@constraints) != "(Intercept)"]
  is_usual <- all(vapply(slopes, function(x) isTRUE(all.equal(c(x), c(usual))), NA)) &&
    all(links %in% vgam_links[[family]]) && (family != "uninormal" || links[1] == "identitylink")
  if (!is_usual) stop(
    "its working model gives ", family, " a link or a constraint that rcompat lacks; use the ",
    "family's defaults", call. = FALSE
  )
  list(family = family, link = if (family == "binomialff") links[1])
}

# All that a case needs to know of a working model, apart from its formula and its weights.
working_settings <- function(fit) {
  kind <- sub("negbin", "glm_nb", class(fit)[1])
  if (!kind %in% c("lm", "glm", "glm_nb", "vglm")) stop(
    "its working model is a ", kind, ", which migrate cannot port; it takes lm, glm, glm.nb and ",
    "vglm", call. = FALSE
  )
  if (!is.null(getCall(fit)$offset)) stop(
    "a working model has an offset argument; write offset() in the formula", call. = FALSE
  )
  spec <- list(fit = kind)
  if (kind == "vglm") return(c(spec, described_vglm_family(fit)))
  spec$contrasts <- other_contrasts(fit)
  if (kind == "glm_nb") spec <- c(spec, described_glm_nb(fit))
  if (kind == "glm") {
    spec <- c(spec, fit$family[c("family", "link")])
    is_usual <- identical(unlist(fit$control[1:2]), c(epsilon = 1e-8, maxit = 25))
    if (!is_usual) spec$control <- fit$control[1:2]
  }
  spec
}

# A model's data, where its other variables are, and which of the rows it kept.
source_of <- function(fit) {
  home <- environment(terms(fit))
  data <- (if (!isS4(fit)) fit[["data"]]) %||% eval(getCall(fit)$data, home)
  rows <- rownames(if (isS4(fit)) fit@x else model.frame(fit))
  kept <- if (is.data.frame(data)) match(rows, rownames(data)) else as.integer(rows)
  list(data = data, home = home, kept = kept)
}

# A weight for every row. A subset is a weight of 0, since medflex expands the other rows too.
weights_of <- function(fit, source, count) {
  call <- getCall(fit)
  if (is.null(call$weights) && is.null(call$subset)) return(NULL)
  weights <- if (is.null(call$subset)) {
    tryCatch(eval(call$weights, source$data, source$home), error = function(error) NULL)
  }
  if (length(weights) != count) weights <- numeric(count)
  own <- if (isS4(fit)) c(fit@prior.weights) else model.weights(model.frame(fit))
  weights[source$kept] <- if (length(own)) own else 1
  replace(as.numeric(weights), is.na(weights), 0)
}

# `column` names the model's weights in the case's data.
described_working <- function(fit, column = ".weights") {
  spec <- Filter(Negate(is.null), working_settings(fit))
  source <- source_of(fit)
  found <- formula_on_columns(formula(terms(fit)), source$data, source$home, length(source$kept))
  spec$formula <- found$formula
  count <- length(found$columns[[1]])
  if (anyNA(source$kept) || max(source$kept) > count) stop(
    "the data of ", found$formula, " have changed since it was fitted", call. = FALSE
  )
  weights <- weights_of(fit, source, count)
  if (!is.null(weights)) {
    spec$weights <- column
    found$columns[[column]] <- weights
  }
  # R's bootstrap resamples the data's columns, and leaves anything else in its first order.
  is_loose <- vapply(as.list(getCall(fit))[c("weights", "subset")], function(given) {
    !is.null(given) && !(length(all.vars(given)) && all(all.vars(given) %in% names(source$data)))
  }, NA)
  list(spec = spec, columns = found$columns, source = source, has_loose_weights = any(is_loose))
}

# What the script gave neWeight or neImpute for a continuous exposure, by the copies that came of it.
expansions <- new.env()

expansion_key <- function(expanded) {
  copies <- expanded[attr(terms(expanded), "vartype")$Xexp]
  if (is.numeric(copies[[1]])) key_of(colSums(copies * seq_len(nrow(copies)), na.rm = TRUE))
}

# Its call has no case of its own. It is a step in the case of each neModel that uses it.
note_expansion <- function(expanded, call) {
  key <- tryCatch(expansion_key(expanded), error = function(error) NULL)
  given <- call$given[intersect(c("xFit", "percLim"), names(call$given))]
  if (!is.null(key)) expansions[[key]] <- list(given = given, stream = call$stream)
  NULL
}

# A case's keys for the random state in which a call began.
stream_start <- function(stream) {
  kinds <- stream$before[1] %% 100000L
  if (!kinds %% 10000L %in% c(403L, 407L)) stop(
    "it draws exposures with a random generator that pymed lacks; call RNGkind('default', ",
    "'default')", call. = FALSE
  )
  words <- replace(as.numeric(stream$before), is.na(stream$before), -2^31)
  if (is.null(stream$seed)) return(list(random_state = paste(sprintf("%.0f", words), collapse = " ")))
  c(list(seed = stream$seed), if (kinds %% 100L == 7L) list(rng_kind = "L'Ecuyer-CMRG"))
}

described_expansion <- function(expanded, working) {
  roles <- attr(terms(expanded), "vartype")
  is_imputed <- inherits(expanded, "impData")
  spec <- list(step = if (is_imputed) "neImpute" else "neWeight", object = working$spec)
  if (is_imputed) spec$nMed <- length(roles$M)
  columns <- working$columns
  copies <- tabulate(match(expanded$id, unique(expanded$id)))
  if (length(copies) != length(columns[[1]]) || any(copies != copies[1])) stop(
    "its expanded data have other rows than the working model's data; choose the rows before you ",
    "fit that model", call. = FALSE
  )
  key <- expansion_key(expanded)
  if (is.null(key)) return(list(spec = spec, columns = columns))

  spec$nRep <- copies[1]
  noted <- expansions[[key]]
  settings <- intersect(c("xSampling", "xFit", "percLim"), names(attr(expanded, "call")))
  if (is.null(noted) && length(settings)) stop(
    "its data were expanded elsewhere, or changed since, so their ", settings[1], " is not known; ",
    "expand them just before neModel", call. = FALSE
  )
  if (!identical(noted$stream$before, noted$stream$after)) {
    spec <- c(spec, xSampling = "random", stream_start(noted$stream))
  } else if ("percLim" %in% names(noted$given)) {
    spec$percLim <- noted$given$percLim %||% (c(1, spec$nRep) / (spec$nRep + 1))
  }
  if (!is.null(noted$given$xFit)) {
    sampler <- described_working(noted$given$xFit, ".sampling_weights")
    spec$xFit <- sampler$spec
    columns <- merged(merged(list(), columns), sampler$columns)
  }
  list(spec = spec, columns = columns)
}
