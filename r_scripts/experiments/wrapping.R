# Each experiment takes a reference, and gives one that runs without a known cause of wrong numbers.
# It wraps a function that a package calls, or changes the data. The package's own code runs as it is.

# An experiment in which the function `name`, as a package sees it, is changed by `change`.
changing <- function(package, name, change) function(reference) {
  if (!requireNamespace(package, quietly = TRUE)) return(reference)
  force(reference)
  function(...) {
    place <- asNamespace(package)
    while (!exists(name, place, inherits = FALSE)) place <- parent.env(place)
    original <- get(name, place)
    bind <- function(value) {
      unlockBinding(name, place)
      assign(name, value, place)
    }
    bind(change(original))
    on.exit(bind(original))
    reference(...)
  }
}

all_of <- function(...) function(reference) Reduce(function(x, own) own(x), list(...), reference)

in_mediate <- function(name, change) changing("mediation", name, change)

# mediate's bootstrap resamples a model's frame, so the frame gets the columns that its terms read.
resamples_whole_rows <- FALSE
with_raw_columns <- function(frame, data) {
  lacking <- setdiff(intersect(all.vars(attr(frame, "terms")), names(data)), names(frame))
  frame[lacking] <- data[rownames(frame), lacking, drop = FALSE]
  frame
}

# The models that have been fitted, each with its data.
fitted_models <- list()
if (exists("fit_described")) fit_described <- local({
  plain <- fit_described
  function(spec, data) {
    fit <- plain(spec, data)
    if (resamples_whole_rows && !isS4(fit)) fit$model <- with_raw_columns(fit$model, data)
    fitted_models[[length(fitted_models) + 1]] <<- list(fit = fit, data = data)
    fit
  }
})

model_with_terms <- function(object) Find(function(model) {
  identical(as_typed(formula(terms(model$fit))), as_typed(formula(object)))
}, fitted_models)

on_data <- function(change) function(reference) {
  force(reference)
  function(data, ...) reference(change(data), ...)
}
