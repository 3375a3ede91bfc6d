# medflex::neModel, and what may follow it.

uses("packages/medflex")

ne_model_key <- function(fit) key_of(coef(fit), diag(vcov(fit)))

capture_ne_model <- function(fit, call) {
  frame <- call$frame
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
    captured(c("rcompat.neModel", "medflex"), analysis, columns, ne_rows(fit)),
    list(roles = list(exposure = roles$X, mediators = roles$M), key = ne_model_key(fit)),
    if (has_row_names) list(options = list(row_names = ".row"))
  )
}

# medflex's own summaries and plots call these too. A user's call has just a generic and a method.
is_inside_medflex <- function() {
  homes <- vapply(seq_len(sys.nframe()), function(k) {
    environmentName(environment(sys.function(k)) %||% emptyenv())
  }, "")
  sum(homes == "medflex") > 2
}

capture_decomposition <- function(parts, call) {
  fit <- call$given$model
  options <- list(xRef = call$given$xRef, covLev = plain_values(as.list(call$given$covLev)))
  # The port of neModel already has the default decomposition.
  if (is_inside_medflex() || !length(unlist(options))) return(NULL)
  follow_up(ne_model_key(fit), options, ne_rows(fit, parts))
}

capture_hypotheses <- function(tests, call) {
  if (is_inside_medflex()) return(NULL)
  fit <- call$given$model
  hypotheses <- call$given[[2]]
  if (!is.character(hypotheses) || length(call$given) > 2) {
    stop("rcompat takes hypotheses only as text, such as 'a01 + a11 = 0'", call. = FALSE)
  }
  found <- rbind(ne_rows(fit), hypothesis_rows(fit, hypotheses))
  follow_up(ne_model_key(fit), list(linfct = I(hypotheses)), found)
}

watch("medflex", "neModel", capture_ne_model, lazy = "...")
watch("medflex", "neEffdecomp.neModel", capture_decomposition, "neEffdecomp")
watch("medflex", "neLht.neModel", capture_hypotheses, "neLht")
