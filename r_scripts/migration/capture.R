# From the result of a call to what a case needs: the data it saw, its arguments and its numbers.

json <- function(x) {
  if (is.null(x)) return("null")
  if (is.list(x)) {
    parts <- vapply(x, json, "", USE.NAMES = FALSE)
    if (is.null(names(x))) return(paste0("[", paste(parts, collapse = ","), "]"))
    keys <- vapply(names(x), json, "")
    return(paste0("{", paste(keys, parts, sep = ":", collapse = ",", recycle0 = TRUE), "}"))
  }
  text <- if (is.numeric(x)) sub("Inf", "Infinity", sprintf("%.17g", as.numeric(x))) else tolower(x)
  if (is.character(x)) {
    text <- gsub('(["\\\\])', "\\\\\\1", enc2utf8(x))
    for (code in 1:31) text <- gsub(intToUtf8(code), sprintf("\\u%04x", code), text, fixed = TRUE)
    text <- paste0('"', text, '"')
  }
  text[is.na(x)] <- "null"
  if (
    length(x) == 1 && !inherits(x, "AsIs")
  ) text else paste0("[", paste(text, collapse = ","), "]")
}

versions_of <- function(packages) {
  loaded <- Filter(isNamespaceLoaded, packages)
  versions <- lapply(setNames(nm = loaded), function(name) utils::packageDescription(name)$Version)
  c(list(R = as.character(getRversion())), versions)
}

captured <- function(analysis, columns, found) {
  encoded <- lapply(columns, function(x) {
    if (!is.factor(x)) return(list(values = I(unname(x))))
    list(values = I(as.character(x)), levels = I(levels(x)), ordered = is.ordered(x))
  })
  list(analysis = Filter(Negate(is.null), analysis), columns = encoded, found = lapply(found, I))
}

plain_values <- function(values) if (length(values)) lapply(
  values, function(x) if (is.factor(x)) as.character(x) else x
)

described_mediate <- function(out, frame = NULL) {
  for (fit in out[c("model.m", "model.y")]) check_class(fit)
  moving <- c(out$treat, out$mediator)
  models <- lapply(out[c("model.m", "model.y")], described_fit, moving)
  columns <- merged(models[[1]]$columns, models[[2]]$columns)
  values <- c(out$control.value, out$treat.value)
  exposure <- model.frame(out$model.m)[[out$treat]]
  known <- levels(if (is.character(exposure)) factor(exposure) else exposure)
  if (!is.null(known)) values <- if (all(values %in% known)) as.character(values) else known[1:2]
  analysis <- list(
    model_m = models[[1]]$spec, model_y = models[[2]]$spec, treat = out$treat,
    mediator = out$mediator,
    sims = out$sims, boot = out$boot, boot_ci_type = if (out$boot) out$boot.ci.type,
    covariates = plain_values(
      as.list(out$covariates)[intersect(names(out$covariates), names(columns))]
    ),
    conf_level = out$conf.level, control_value = values[[1]], treat_value = values[[2]]
  )
  if (!out$boot && isTRUE(out$robustSE)) {
    analysis$robustSE <- TRUE
    if (!is.null(frame)) analysis$type <- eval(quote(list(...)), frame)[["type"]]
  }
  if (!out$boot && !is.null(out$cluster)) {
    cluster <- out$cluster
    if (length(cluster) != out$nobs) cluster <- cluster[as.integer(models[[1]]$rows)]
    columns$.cluster <- as.integer(factor(cluster))
    analysis$cluster <- ".cluster"
  }
  list(analysis = analysis, columns = columns, fits = lapply(models, `[[`, "fit"))
}

fitted_before <- new.env()
key_of <- function(...) paste(sprintf("%.17g", c(...)), collapse = " ")
fit_key <- function(fit) key_of(coef(fit), fit$zeta)
mediate_key <- function(out) key_of(out$d1, out$d1.ci, out$z0.ci)
ne_model_key <- function(fit) key_of(coef(fit), diag(vcov(fit)))

# polr's search stops early. Run to its end, it shows whether that alone explains a difference.
converged_rows <- function(specs, columns) {
  data <- as.data.frame(columns, check.names = FALSE)
  ordinal <- Filter(function(spec) spec$fit == "polr", specs)
  found <- Map(function(model, spec) {
    spec$control <- list(reltol = 1e-15, maxit = 2000)
    tryCatch(fit_rows(model, fit_described(spec, data)), error = function(error) NULL)
  }, names(ordinal), ordinal)
  found <- do.call(rbind, found)
  if (!is.null(found)) lapply(found, I)
}

capture_mediate <- function(out, frame) {
  call <- described_mediate(out, frame)
  out[names(call$fits)] <- call$fits
  ordinal <- Filter(function(fit) inherits(fit, "polr"), out[c("model.m", "model.y")])
  c(
    captured(call$analysis, call$columns, mediate_rows(out)),
    list(
      uses = I(vapply(ordinal, fit_key, "", USE.NAMES = FALSE)), key = mediate_key(out),
      converged = converged_rows(
        list(mediator = call$analysis$model_m, outcome = call$analysis$model_y), call$columns
      )
    )
  )
}

capture_medsens <- function(out, frame) {
  call <- described_mediate(frame$x)
  call$analysis$medsens <- list(
    rho_by = out$rho.by, sims = out$sims, eps = frame$eps, effect_type = out$effect.type
  )
  captured(call$analysis, call$columns, medsens_rows(out))
}

capture_polr <- function(fit, frame) {
  # summary() and vcov() fit a model again when it has no Hessian.
  if (!is.null(fitted_before[[fit_key(fit)]])) return(NULL)
  fitted_before[[fit_key(fit)]] <- TRUE
  model <- described_fit(fit)
  c(
    captured(list(model = model$spec), model$columns, fit_rows("model", model$fit)),
    list(key = fit_key(fit), converged = converged_rows(list(model = model$spec), model$columns))
  )
}

capture_ne_model <- function(fit, frame) {
  expanded <- frame$expData
  working <- attr(expanded, "model")
  check_class(working)
  made <- as.list(attr(expanded, "call"))
  if (
    identical(made$xSampling, "random") || !is.null(made$xFit)
  ) stop("it has its own way to sample exposures", call. = FALSE)
  roles <- attr(terms(expanded), "vartype")
  given <- function(model) {
    check_class(model)
    if (!is.null(other_contrasts(model))) stop(
      "a working model has contrasts that rcompat lacks", call. = FALSE
    )
    if (!is.null(model.weights(model.frame(model)))) stop(
      "a working model has weights", call. = FALSE
    )
    c(
      list(fit = "glm", formula = one_line(as_typed(formula(model)))),
      family(model)[c("family", "link")]
    )
  }
  step <- list(
    step = if (inherits(expanded, "impData")) "neImpute" else "neWeight", object = given(working)
  )
  if (step$step == "neImpute") step$nMed <- length(roles$M)
  if (!is.factor(expanded[[roles$Xexp[1]]])) {
    step$nRep <- sum(expanded$id == expanded$id[1])
    if ("percLim" %in% names(made)) step$percLim <- eval(made$percLim, globalenv()) %||% (
      c(1, step$nRep) / (step$nRep + 1)
    )
  }
  final <- fit$neModelFit
  population <- if (!eval(quote(missing(xFit)), frame)) given(frame$xFit)
  resampled <- inherits(fit, "neModelBoot")
  analysis <- list(
    formula = one_line(as_typed(formula(final))), family = family(final)$family,
    link = family(final)$link,
    expData = step, xFit = population, se = if (resampled) "bootstrap" else "robust",
    nBoot = if (resampled) fit$bootRes$R
  )
  texts <- c(analysis$formula, step$object$formula, population$formula)
  names <- setdiff(unlist(lapply(texts, function(text) all.vars(str2lang(text)))), roles$Xexp)
  source <- working[["data"]] %||% eval(working$call$data, environment(terms(working)))
  columns <- lapply(
    setNames(nm = names), function(name) eval(as.name(name), source, environment(terms(working)))
  )
  columns <- merged(list(), columns)
  # medflex's answer depends on the row names, so the case keeps any that are not 1, 2, 3.
  has_row_names <- is.data.frame(source) && .row_names_info(source) > 0
  if (has_row_names) columns$.row <- attr(source, "row.names")
  c(
    captured(analysis, columns, ne_rows(fit)),
    list(roles = list(exposure = roles$X, mediators = roles$M), key = ne_model_key(fit)),
    if (has_row_names) list(options = list(row_names = ".row"))
  )
}

# A call on an earlier result: its case is that result's, with more options and other rows.
follow_up <- function(about, options, found) {
  list(about = about, analysis = Filter(Negate(is.null), options), found = lapply(found, I))
}

capture_tm_int <- function(test, frame) {
  if (frame$conf.level != frame$x$conf.level) stop("it has its own conf.level", call. = FALSE)
  if (inherits(frame$x, "mediate.order")) stop("its outcome is ordinal", call. = FALSE)
  follow_up(mediate_key(frame$x), list(test_TMint = TRUE), test_rows(list(test)))
}

capture_modmed <- function(tests, frame) {
  if (inherits(frame$object, "mediate.order")) stop("its outcome is ordinal", call. = FALSE)
  options <- list(
    covariates_1 = plain_values(as.list(frame$covariates.1)),
    covariates_2 = plain_values(as.list(frame$covariates.2)),
    sims = frame$sims, conf_level = frame$conf.level
  )
  follow_up(mediate_key(frame$object), list(test_modmed = options), test_rows(tests))
}

# medflex's own summaries and plots call these too. A user's call has just a generic and a method.
is_inside_medflex <- function() {
  homes <- vapply(seq_len(sys.nframe()), function(k) {
    environmentName(environment(sys.function(k)) %||% emptyenv())
  }, "")
  sum(homes == "medflex") > 2
}

capture_decomposition <- function(parts, frame) {
  fit <- frame$.given[[1]]
  options <- list(xRef = frame$.given[[2]], covLev = plain_values(as.list(frame$.given[[3]])))
  # The port of neModel already has the default decomposition.
  if (is_inside_medflex() || !length(unlist(options))) return(NULL)
  follow_up(ne_model_key(fit), options, ne_rows(fit, parts))
}

capture_hypotheses <- function(tests, frame) {
  if (is_inside_medflex()) return(NULL)
  fit <- frame$.given[[1]]
  hypotheses <- frame$.given[[2]]
  if (!is.character(hypotheses) || length(frame$.given) > 2) {
    stop("rcompat takes hypotheses only as text, such as 'a01 + a11 = 0'", call. = FALSE)
  }
  found <- rbind(ne_rows(fit), hypothesis_rows(fit, hypotheses))
  follow_up(ne_model_key(fit), list(linfct = I(hypotheses)), found)
}

not_ported <- function(out, frame) stop("rcompat lacks this function", call. = FALSE)

captures <- list(
  mediate = capture_mediate, medsens = capture_medsens, polr = capture_polr,
  neModel = capture_ne_model, neEffdecomp = capture_decomposition, neLht = capture_hypotheses,
  test_TMint = capture_tm_int, test_modmed = capture_modmed,
  multimed = not_ported, mediate.sed = not_ported
)
