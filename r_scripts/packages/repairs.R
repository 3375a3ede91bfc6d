# Sound calls on which mediation stops, and the least that lets each of them run.
# From a call's arguments, each gives NULL or a repair: the `fault`, the `arguments` to replace, and
# the `functions` that the call is to see in place of the usual ones.

seeing <- function(definition, functions) {
  environment(definition) <- list2env(functions, parent = environment(definition))
  definition
}

in_mediation <- function(name) {
  definition <- get(name, asNamespace("mediation"))
  if (isS4(definition)) definition@original else definition
}

frame_of_any_model <- function(formula, ...) {
  is_vglm <- isS4(formula) && inherits(formula, "vglm")
  if (!is_vglm) return(stats::model.frame(formula, ...))
  if (length(formula@model)) return(formula@model)
  # VGAM's own way works only while the package is attached.
  given <- as.list(formula@call)
  given <- given[intersect(c("data", "subset", "weights", "na.action"), names(given))]
  terms <- formula@terms$terms
  eval(as.call(c(stats::model.frame, list(terms, drop.unused.levels = TRUE), given)), environment(terms))
}

tobit_repair <- function(arguments) {
  fit <- arguments[["model.y"]]
  if (!inherits(fit, "vglm") || fit@family@vfamily[1] != "tobit") return(NULL)
  fit@family@vfamily <- "tobit"
  list(
    fault = paste(
      "mediate stops on the tobit models of this VGAM. It was shown where the model's rows are, and",
      "the family's second name was taken away"
    ),
    arguments = list(model.y = fit), functions = list(model.frame = frame_of_any_model)
  )
}

slope_repair <- function(arguments) {
  labels <- strsplit(attr(terms(arguments[["model.y"]]), "term.labels"), ":", fixed = TRUE)
  is_product <- vapply(labels, function(own) length(own) > 1 && arguments$mediator %in% own, NA)
  if (any(is_product)) return(NULL)
  with_intercept <- function(x, ...) {
    stats::formula(if (identical(x, c("~", ""))) "~ 1" else x, ..., env = parent.frame())
  }
  fitter <- seeing(in_mediation("ivmediate.fit"), list(formula = with_intercept))
  list(
    fault = paste(
      "ivmediate stops unless the outcome's model has a product with the mediator. It was given a",
      "constant for the mediator's slope"
    ),
    arguments = list(), functions = list(ivmediate.fit = fitter)
  )
}

repairs <- list(mediate = tobit_repair, ivmediate = slope_repair)

repair_for <- function(name, arguments) if (!is.null(repairs[[name]])) repairs[[name]](arguments)

call_with_repair <- function(name, arguments, repair = repair_for(name, arguments)) {
  if (is.null(repair)) return(do.call(name, arguments))
  arguments[names(repair$arguments)] <- repair$arguments
  do.call(seeing(in_mediation(name), repair$functions), arguments)
}
