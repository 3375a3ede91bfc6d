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

one_line <- function(x) paste(
  trimws(deparse(x, width.cutoff = 500, backtick = TRUE)), collapse = " "
)

lacking <- c(
  merMod = "mixed", lmerMod = "mixed", glmerMod = "mixed", lme = "mixed",
  gam = "generalised additive (GAM)",
  survreg = "survival", coxph = "survival", rq = "quantile", vglm = "vector generalised (VGAM)"
)

check_class <- function(fit) {
  kind <- class(fit)[1]
  if (!kind %in% c("lm", "glm", "polr")) {
    known <- lacking[intersect(class(fit), names(lacking))]
    stop(
      "it uses a ", if (length(known)) paste0(known[1], " model, "), kind, ", which rcompat lacks",
      call. = FALSE
    )
  }
  if (kind != "polr" && anyNA(coef(fit))) {
    stop(
      "the term ", names(which(is.na(coef(fit))))[1], " is collinear; take it out of the model",
      call. = FALSE
    )
  }
  usual <- fit$contrasts %in% c("contr.treatment", "contr.poly")
  if (!all(usual)) stop(
    names(fit$contrasts)[!usual][1], " has contrasts that rcompat lacks", call. = FALSE
  )
  if (!is.null(fit$call$offset)) stop(
    "it has an offset argument; write offset() in the formula", call. = FALSE
  )
}

# A term's own columns on the rows used, if they can still be found and still give the term.
raw_columns <- function(term, value, fit, frame) {
  tryCatch(
    {
      home <- environment(terms(fit))
      source <- fit[["data"]] %||% eval(fit$call$data, home)
      names <- setdiff(all.vars(term), c("T", "F"))
      columns <- lapply(setNames(nm = names), function(name) eval(as.name(name), source, home))
      kept <- if (is.data.frame(source)) match(
        rownames(frame), rownames(source)
      ) else as.integer(rownames(frame))
      columns <- lapply(
        columns,
        function(x) if (is.atomic(x) && length(x) >= max(kept)) x[kept] else stop("no column")
      )
      again <- eval(checked_call(term), columns, formula_functions)
      if (is.factor(again)) again <- droplevels(again)
      same <- identical(levels(again), levels(value)) &&
        isTRUE(
          all.equal(
            c(unclass(again)), c(unclass(value)), tolerance = 1e-13, check.attributes = FALSE
          )
        )
      if (same) columns
    },
    error = function(error) NULL
  )
}

# A term that cannot be rebuilt from its columns is stored as R computed it, under its own name.
described_fit <- function(fit, moving = character()) {
  check_class(fit)
  frame <- model.frame(fit)
  terms <- as.list(attr(terms(fit), "variables"))[-1]
  columns <- list()
  frozen <- list()
  for (k in seq_along(terms)) {
    term <- terms[[k]]
    value <- frame[[k]]
    own <- if (is.name(term) && NCOL(value) == 1) setNames(list(value), as.character(term))
    own <- own %||% if (!is.name(term)) raw_columns(term, value, fit, frame)
    if (is.null(own)) {
      name <- term_names(one_line(term))
      if (
        any(
          all.vars(term) %in% moving
        ) || k %in% attr(terms(fit), "offset") || (k == 1 && NCOL(value) > 1)
      ) {
        stop(
          "the term ", name, " cannot be rebuilt from the data; compute it as a column first",
          call. = FALSE
        )
      }
      if (NCOL(value) > 1) name <- paste0(name, colnames(value) %||% seq_len(ncol(value)))
      own <- setNames(
        if (is.matrix(value)) lapply(
          seq_along(name), function(j) unname(value[, j])
        ) else list(value),
        name
      )
      total <- Reduce(function(a, b) call("+", a, b), lapply(name, as.name))
      frozen[[one_line(term)]] <- if (length(name) > 1) call("(", total) else total
    }
    columns <- merged(columns, own)
  }
  rewritten <- function(node) {
    if (!is.call(node) && !is.name(node)) return(node)
    is_operator <- is.call(node) && as.character(node[[1]])[1] %in% c(
      "~", "+", "-", "*", "/", ":", "^", "(", "%in%"
    )
    if (is_operator) as.call(
      c(node[[1]], lapply(as.list(node)[-1], rewritten))
    ) else frozen[[one_line(node)]] %||% node
  }
  spec <- list(fit = class(fit)[1], formula = one_line(rewritten(as_typed(formula(fit)))))
  if (spec$fit == "glm") {
    spec <- c(spec, fit$family[c("family", "link")])
    if (
      !identical(unlist(fit$control[1:2]), c(epsilon = 1e-8, maxit = 25))
    ) spec$control <- fit$control[1:2]
  }
  if (spec$fit == "polr") {
    spec$method <- fit$method
    spec$control <- tryCatch(
      eval(fit$call$control, environment(terms(fit))), error = function(error) NULL
    )
  }
  if (!is.null(model.weights(frame))) {
    spec$weights <- ".weights"
    columns$.weights <- unname(model.weights(frame))
  }
  if (spec$fit == "polr" && is.null(fit$Hessian)) {
    # vcov() would fit it again, from data that may no longer be in reach.
    fit$Hessian <- fit_described(spec, as.data.frame(columns, check.names = FALSE))$Hessian
  }
  list(spec = spec, columns = columns, rows = rownames(frame), fit = fit)
}

merged <- function(columns, more) {
  for (name in names(more)) {
    value <- more[[name]]
    value <- if (
      is.character(value)
    ) factor(value) else if (is.factor(value)) droplevels(value) else c(unclass(value))
    known <- columns[[name]]
    if (!is.null(known) && !isTRUE(all.equal(known, value, tolerance = 0, check.names = FALSE))) {
      stop(
        "its models disagree on the values of ", name, ", so R ran on misaligned rows",
        call. = FALSE
      )
    }
    columns[[name]] <- value
  }
  columns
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
fit_key <- function(fit) paste(sprintf("%.17g", c(coef(fit), fit$zeta)), collapse = " ")

capture_mediate <- function(out, frame) {
  call <- described_mediate(out, frame)
  out[names(call$fits)] <- call$fits
  ordinal <- Filter(function(fit) inherits(fit, "polr"), out[c("model.m", "model.y")])
  c(
    captured(call$analysis, call$columns, mediate_rows(out)),
    list(uses = I(vapply(ordinal, fit_key, "", USE.NAMES = FALSE)))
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
    list(key = fit_key(fit))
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
  c(
    captured(analysis, merged(list(), columns), ne_rows(fit)),
    list(roles = list(exposure = roles$X, mediators = roles$M))
  )
}

not_ported <- function(out, frame) stop("rcompat lacks this function", call. = FALSE)

captures <- list(
  mediate = capture_mediate, medsens = capture_medsens, polr = capture_polr,
  neModel = capture_ne_model,
  multimed = not_ported, mediate.sed = not_ported
)
