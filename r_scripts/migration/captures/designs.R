# mediation's functions for other designs than one pair of models.

uses("packages/mediation_designs")

# Those of the script's arguments that a case takes, under the case's names for them.
given_options <- function(call, names) {
  options <- plain_values(call$given[intersect(names, names(call$given))])
  setNames(lapply(options, unname), gsub(".", "_", names(options), fixed = TRUE))
}

captured_design <- function(name, analysis, columns, out) {
  case <- c(paste0("rcompat.", sub(".", "_", name, fixed = TRUE)), "mediation")
  captured(case, analysis, columns, design_rows(name, out))
}

named_columns <- function(data, names) {
  absent <- setdiff(names, names(data))
  if (length(absent)) stop(absent[1], " is not a column of the data; make it one", call. = FALSE)
  merged(list(), as.list(data)[unique(names)])
}

# A function that takes a data frame, and the names of some of its columns.
capturing_by_name <- function(name, roles, options = character()) function(out, call) {
  columns <- named_columns(call$given$data, unlist(call$given[roles]))
  captured_design(name, given_options(call, c(roles, options)), columns, out)
}

capture_multimed <- function(out, call) {
  call$given$design <- call$frame$design
  own <- if (call$given$design == "parallel") "experiment" else c("med.alt", "covariates", "weight")
  roles <- c("outcome", "med.main", "treat", own)
  capturing_by_name("multimed", roles, c("design", "sims", "R2.by", "conf.level"))(out, call)
}

described_models <- function(fits, moving) {
  models <- lapply(fits, described_fit, moving)
  specs <- setNames(lapply(models, `[[`, "spec"), sub(".", "_", names(fits), fixed = TRUE))
  list(specs = specs, columns = Reduce(merged, lapply(models, `[[`, "columns")))
}

capture_ivmediate <- function(out, call) {
  if (call$frame$ci && call$frame$multicore && call$frame$mc.cores > 1) stop(
    "its draws were made on several cores; use multicore = FALSE", call. = FALSE
  )
  # After dropobs these are the models on their common rows.
  fits <- mget(c("model.t", "model.m", "model.y"), call$frame)
  own <- described_models(fits, c(out$enc, out$treat, out$mediator))
  options <- given_options(call, c("ci", "sims", "boot", "enc", "treat", "mediator", "conf.level"))
  captured_design("ivmediate", c(own$specs, options), own$columns, out)
}

refuse_other_options <- function(call, known) {
  others <- setdiff(names(call$given), known)
  if (length(others)) stop("rcompat lacks its argument ", others[1], "; leave it out", call. = FALSE)
}

# The bootstrap of mediate_tsls goes by the places of the rows in the whole data set.
with_omitted_rows <- function(columns, fits) {
  if (any(vapply(fits, function(fit) !is.null(fit$call$subset), NA))) stop(
    "its bootstrap draws the wrong rows after subset =; fit the models to the subset", call. = FALSE
  )
  omitted <- unclass(fits[[1]]$na.action)
  places <- seq_len(length(columns[[1]]) + length(omitted))
  lapply(columns, `[`, match(places, setdiff(places, omitted)))
}

capture_tsls <- function(out, call) {
  models <- c("model.m", "model.y")
  options <- c("treat", "conf.level", "robustSE", "boot", "sims", "est_se", "type")
  refuse_other_options(call, c(models, options, "cluster"))
  own <- described_models(call$given[models], c(out$treat, out$mediator))
  analysis <- c(own$specs, given_options(call, options))
  if (!is.null(cluster <- call$given[["cluster"]])) {
    if (!is.atomic(cluster) || length(cluster) != out$nobs) stop(
      "its cluster is not one value for each row of the models; give it so", call. = FALSE
    )
    own$columns$.cluster <- as.integer(factor(cluster))
    analysis$cluster <- ".cluster"
  }
  if (out$boot) own$columns <- with_omitted_rows(own$columns, call$given[models])
  captured_design("mediate_tsls", analysis, own$columns, out)
}

# Each call of mediate inside mediations is a case of its own. The call itself is kept for amelidiate.
earlier_mediations <- new.env()

mediations_key <- function(results) {
  key_of(length(results), unlist(lapply(results, function(out) c(out$d1[1], out$d1.ci[1]))))
}

remember_mediations <- function(results, call) {
  earlier_mediations[[mediations_key(results)]] <- call[c("given", "stream")]
  NULL
}

# The data sets one above the other. A column that only some of them have is missing in the others.
stacked_datasets <- function(datasets, names) {
  parts <- Map(function(data, number) {
    columns <- as.list(data)[intersect(names, names(data))]
    columns[setdiff(names, names(data))] <- NA
    data.frame(lapply(columns[names], function(x) if (is.character(x)) factor(x) else x),
      .dataset = number, check.names = FALSE
    )
  }, datasets, seq_along(datasets))
  columns <- lapply(setNames(nm = names(parts[[1]])), function(name) {
    pieces <- lapply(unname(parts), `[[`, name)
    model <- Find(is.factor, pieces)
    if (is.null(model)) return(unlist(pieces))
    levels <- unique(unlist(lapply(pieces, levels)))
    factor(unlist(lapply(pieces, as.character)), levels, ordered = is.ordered(model))
  })
  merged(list(), columns)
}

capture_amelidiate <- function(out, call) {
  earlier <- earlier_mediations[[mediations_key(call$given$g)]]
  if (is.null(earlier)) stop(
    "it pools something other than the whole result of one call of mediations", call. = FALSE
  )
  options <- c(
    "treatment", "mediators", "outcome", "covariates", "families", "interaction", "conf.level",
    "sims", "boot", "weights", "boot.ci.type", "control.value", "treat.value", "dropobs",
    "robustSE", "type"
  )
  refuse_other_options(earlier, c(options, "datasets", "tau.m", "tau.y", "LowerY", "UpperY", "long"))
  analysis <- c(list(datasets = ".dataset"), given_options(earlier, options))
  # mediations reads one piece of a formula, and its weights from a column of one fixed name.
  analysis$covariates <- analysis[["covariates"]][1]
  if (!is.null(analysis[["weights"]])) analysis$weights <- "weight"
  covariates <- all.vars(str2lang(analysis[["covariates"]] %||% "1"))
  names <- unique(c(unlist(analysis[c("treatment", "mediators", "outcome", "weights")]), covariates))
  datasets <- earlier$given$datasets[seq_along(analysis$treatment)]
  for (data in datasets) named_columns(data, covariates)
  found <- captured_design("amelidiate", analysis, stacked_datasets(datasets, names), out)
  c(found, list(stream = earlier$stream))
}

watch_by_name <- function(name, ...) {
  watch("mediation", name, capturing_by_name(name, ...), sub(".", "_", name, fixed = TRUE))
}

watch_by_name("mediate.sed", c("outcome", "mediator", "treat"), c("SI", "sims", "conf.level", "boot"))
watch_by_name(
  "mediate.pd", c("outcome", "mediator", "treat", "manipulated"), c("NINT", "sims", "conf.level")
)
watch_by_name("mediate.ped", c("outcome", "mediator", "treat", "encourage"))
watch_by_name(
  "mediate.ced", c("outcome", "med.1", "med.2", "treat", "encourage"), c("sims", "conf.level")
)
watch("mediation", "multimed", capture_multimed)
watch("mediation", "ivmediate", capture_ivmediate)
watch("mediation", "mediate_tsls", capture_tsls)
watch("mediation", "mediations", remember_mediations, transparent = TRUE)
watch("mediation", "amelidiate", capture_amelidiate)
