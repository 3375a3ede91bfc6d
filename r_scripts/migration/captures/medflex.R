# medflex::neModel, and what may follow it.

uses("packages/medflex")
uses("migration/capture_expansion")

ne_model_key <- function(fit) key_of(coef(fit), diag(vcov(fit)))

# neEffdecomp's default answer, or NULL for a model on which it stops or cannot be right. The
# script may never have asked for it, so it must not make the model's own case fail.
sound_decomposition <- function(fit) {
  final <- fit$neModelFit
  copies <- attr(terms(fit), "vartype")$Xexp
  is_in_order <- identical(all.vars(formula(final)[[3]])[1:2], copies)
  has_own_contrasts <- any(vapply(final$model, function(x) !is.null(attr(x, "contrasts")), NA))
  if (!is_in_order || has_own_contrasts) return(NULL)
  parts <- tryCatch(medflex::neEffdecomp(fit), error = function(error) NULL)
  if (!is.null(parts) && all(is.finite(coef(parts)))) parts
}

described_final <- function(fit) {
  final <- fit$neModelFit
  formula_on_columns(formula(final), final$data, environment(terms(final)), nrow(final$model))
}

# R's numbers, with a term such as I(age - centre) named as the case writes it.
captured_rows <- function(fit, decomposition) {
  found <- ne_rows(fit, decomposition)
  written <- described_final(fit)$written
  for (term in as.list(attr(terms(fit$neModelFit), "variables"))[-1]) {
    found$name <- gsub(term_names(one_line(term)), term_names(written(term)), found$name, fixed = TRUE)
  }
  found
}

# One value for each row of the data, from columns that a script may have added to the expanded data.
unexpanded <- function(columns, id) lapply(setNames(nm = names(columns)), function(name) {
  value <- columns[[name]]
  if (!identical(unname(c(value)), unname(c(value[match(id, id)])))) stop(
    name, " differs between the copies of a row; write it in the formula from the exposure's ",
    "two copies", call. = FALSE
  )
  value[!duplicated(id)]
})

capture_ne_model <- function(fit, call) {
  expanded <- call$given$expData %||% call$frame$expData
  roles <- attr(terms(expanded), "vartype")
  final <- fit$neModelFit
  models <- list(object = described_working(attr(expanded, "model")))
  if (!is.null(call$given$xFit)) models$xFit <- described_working(call$given$xFit, ".exposure_weights")
  step <- described_expansion(expanded, models$object)
  source <- models$object$source

  if (anyNA(coef(fit))) stop(
    "the term ", names(which(is.na(coef(fit))))[1], " is collinear; take it out of the model",
    call. = FALSE
  )
  own <- described_final(fit)
  # Under imputation the expanded data no longer hold the observed outcome.
  imputed <- if (inherits(expanded, "impData")) all.vars(formula(final)[[2]])
  added <- unexpanded(own$columns[setdiff(names(own$columns), c(roles$Xexp, imputed))], expanded$id)
  parts <- list(step$columns, models$xFit$columns, added)
  columns <- Reduce(merged, parts, list())
  options <- list()
  # medflex's answer depends on the row names, so the case keeps any that are not 1, 2, 3.
  if (is.data.frame(source$data) && .row_names_info(source$data) > 0) {
    columns$.row <- attr(source$data, "row.names")
    options$row_names <- ".row"
  }
  if (any(vapply(models, function(model) stops_early(model$spec), NA))) options$default_settings <- TRUE
  resampled <- inherits(fit, "neModelBoot")
  loose <- names(Filter(function(model) model$has_loose_weights, models))
  if (resampled && length(loose)) options$loose_weights <- I(loose)

  ignored <- setdiff(names(eval(quote(substitute(list(...))), call$frame)), "")
  decomposition <- sound_decomposition(fit)
  analysis <- list(
    formula = own$formula, family = family(final)$family, link = family(final)$link,
    contrasts = other_contrasts(final), expData = step$spec, xFit = models$xFit$spec,
    se = if (resampled) "bootstrap" else "robust", nBoot = if (resampled) fit$bootRes$R,
    ignored = if (length(ignored)) I(ignored), decompose = if (is.null(decomposition)) FALSE
  )
  c(
    captured(c("rcompat.neModel", "medflex"), analysis, columns, captured_rows(fit, decomposition)),
    list(roles = list(exposure = roles$X, mediators = roles$M), key = ne_model_key(fit)),
    if (length(options)) list(options = options)
  )
}

capture_decomposition <- function(parts, call) {
  fit <- call$given$model
  if (!all(attr(terms(fit), "vartype")$Xexp %in% all.vars(formula(fit$neModelFit)))) stop(
    "the model has only one of the exposure's copies, so medflex took a covariate for the other; ",
    "put both in the formula", call. = FALSE
  )
  if (!all(is.finite(coef(parts)))) stop(
    "R's effects are not numbers, as when it takes the logarithm of a covariate at 0; give covLev",
    call. = FALSE
  )
  if (any(parts$rhs != 0) || parts$alternative != "two.sided") stop(
    "rcompat's neEffdecomp has no rhs or alternative; test those hypotheses with neLht",
    call. = FALSE
  )
  options <- list(
    xRef = unname(unlist(plain_values(list(call$given$xRef)))),
    covLev = plain_values(as.list(call$given$covLev)),
    decompose = if (is.null(sound_decomposition(fit))) TRUE
  )
  if (!length(unlist(options))) return(part_of(ne_model_key(fit)))
  follow_up(ne_model_key(fit), options, captured_rows(fit, parts))
}

# Whether rcompat reads these texts: sums of coefficients, each perhaps after a factor.
are_plain_hypotheses <- function(texts, terms) {
  for (term in terms[order(-nchar(terms))]) texts <- gsub(term, "@", texts, fixed = TRUE)
  number <- "[0-9]*[.]?[0-9]+"
  sum <- sprintf("^-?(%1$s[*])?@([-+](%1$s[*])?@)*(=|==|<=|>=)-?%1$s$", number)
  all(grepl(sum, gsub("[ `]", "", texts)))
}

capture_hypotheses <- function(tests, call) {
  fit <- call$given$model
  given <- call$given[names(call$given) != "model"]
  if (any(c("df", "coef.", "vcov.") %in% names(given)) || isTRUE(tests$df > 0)) stop(
    "rcompat's neLht takes only linfct, rhs and alternative; leave the others out", call. = FALSE
  )
  is_text <- length(given) == 1 && is.character(given[[1]]) &&
    is.null(other_contrasts(fit$neModelFit)) && are_plain_hypotheses(given[[1]], names(coef(fit)))
  options <- if (is_text) list(linfct = I(unname(given[[1]]))) else {
    # Any other form is carried over as the matrix that multcomp made of it.
    numbers <- seq_len(nrow(tests$linfct))
    labels <- rownames(tests$linfct) %||% rep("", length(numbers))
    labels <- make.unique(ifelse(nzchar(labels), labels, as.character(numbers)))
    list(
      linfct = lapply(setNames(numbers, labels), function(k) I(unname(tests$linfct[k, ]))),
      rhs = if (any(tests$rhs != 0)) I(unname(tests$rhs)),
      alternative = if (tests$alternative != "two.sided") tests$alternative
    )
  }
  found <- rbind(captured_rows(fit, sound_decomposition(fit)), rows_of_tests(tests))
  follow_up(ne_model_key(fit), options, found)
}

for (method in c("neWeight.default", "neWeight.formula", "neImpute.default", "neImpute.formula")) {
  lazy <- c("formula", "family", "data", "FUN", "...")
  watch("medflex", method, note_expansion, lazy = lazy, is_step = TRUE)
}
watch("medflex", "neModel", capture_ne_model, lazy = "...")
watch("medflex", "neEffdecomp.neModel", capture_decomposition, "neEffdecomp")
watch("medflex", "neLht.neModel", capture_hypotheses, "neLht")
