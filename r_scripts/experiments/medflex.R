# Experiments on medflex.

exposure_of <- function(analysis) all.vars(safe_formula(analysis$expData$object$formula)[[3]])[1]

# medflex runs on the unordered factor, and its coefficients are then put in polynomial coding.
with_unordered_exposure <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    exposure <- exposure_of(analysis)
    if (!is.ordered(data[[exposure]])) stop("The exposure is not ordered.")
    data[[exposure]] <- factor(data[[exposure]], ordered = FALSE)
    plain_rows <- ne_rows
    ne_rows <<- function(fit, ...) {
      final <- fit$neModelFit
      contrasts <- final$contrasts
      contrasts[paste0(exposure, 0:1)] <- "contr.poly"
      coded <- model.matrix(terms(final), model.frame(final), contrasts.arg = contrasts)
      turn <- qr.solve(coded, model.matrix(final))
      found <- plain_rows(fit, ...)
      rbind(
        coefficient_rows("model", drop(turn %*% coef(fit)), turn %*% vcov(fit) %*% t(turn)),
        found[!found$stage %in% c("coefficients", "covariance"), ]
      )
    }
    reference(data, analysis, options)
  }
}

with_factor_exposure <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    exposure <- exposure_of(analysis)
    values <- sort(unique(data[[exposure]]))
    if (!is.numeric(values) || !identical(values, c(0, 1))) stop("The exposure is not 0 and 1.")
    data[[exposure]] <- factor(data[[exposure]], 0:1, c("#0#", "#1#"))
    analysis$xRef <- if (!is.null(analysis$xRef)) paste0("#", unlist(analysis$xRef), "#")
    found <- reference(data, analysis, options)
    found$name <- gsub("#1#", "", found$name, fixed = TRUE)
    found
  }
}

without_loose_weights <- function(reference) {
  force(reference)
  function(data, analysis, options) reference(data, analysis, options[names(options) != "loose_weights"])
}

# A working model is left with the contrasts that the expanded data have too.
with_plain_working_models <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    is_option <- function(contrast) is.list(contrast) && identical(contrast$set_by, "options")
    analysis$expData$object$contrasts <- Filter(is_option, analysis$expData$object$contrasts)
    if (!is.null(analysis$xFit)) analysis$xFit$contrasts <- Filter(is_option, analysis$xFit$contrasts)
    reference(data, analysis, options)
  }
}

# A working model's formula, with the centres and knots of its own rows written out.
with_fixed_bases <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    fixed <- function(text) {
      text <- deparse1(str2lang(text))
      layout <- terms(model.frame(safe_formula(text), data))
      for (k in seq_along(attr(layout, "variables"))[-1]) {
        spelled_out <- deparse1(attr(layout, "predvars")[[k]], control = c("digits17", "niceNames"))
        text <- gsub(deparse1(attr(layout, "variables")[[k]]), spelled_out, text, fixed = TRUE)
      }
      text
    }
    analysis$expData$object$formula <- fixed(analysis$expData$object$formula)
    if (!is.null(analysis$xFit)) analysis$xFit$formula <- fixed(analysis$xFit$formula)
    reference(data, analysis, options)
  }
}

with_response_as_column <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    working <- safe_formula(analysis$expData$object$formula)
    if (is.name(working[[2]])) stop("The response is a column.")
    data$computed.response <- c(response_of(working, data))
    rewritten <- function(text) paste("computed.response ~", deparse1(str2lang(text)[[3]]))
    analysis$expData$object$formula <- rewritten(analysis$expData$object$formula)
    if (analysis$expData$step == "neImpute") analysis$formula <- rewritten(analysis$formula)
    reference(data, analysis, options)
  }
}

# The effects come from the same model, written with the copies first and with usual contrasts.
with_plain_decomposition <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    found <- reference(data, analysis, options)
    layout <- terms(safe_formula(analysis$formula))
    labels <- attr(layout, "term.labels")
    reads <- vapply(labels, function(label) toString(all.vars(str2lang(label))), "")
    labels <- labels[order(match(reads, paste0(exposure_of(analysis), 0:1)))]
    offsets <- vapply(as.list(attr(layout, "variables"))[1 + attr(layout, "offset")], deparse1, "")
    analysis$formula <- deparse1(reformulate(c(labels, offsets), layout[[2]], attr(layout, "intercept") == 1))
    analysis$contrasts <- analysis$expData$object$contrasts <- analysis$linfct <- NULL
    plain <- reference(data, analysis, options)
    is_effect <- function(own) endsWith(sub(" [|] (low|high)$", "", own$name), " effect")
    rbind(found[!is_effect(found), ], plain[is_effect(plain), ])
  }
}
