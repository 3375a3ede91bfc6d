# Shared by the references that repeat a script's own call, and by the captures of such calls.
# The case's `effects` give each compared effect's scale, and its `intervals` name those whose
# standard errors and limits are compared too.

# A case is data, so a setting that reaches a package must be one of its known words.
known_word <- function(value, choices, what) {
  if (!is.character(value) || length(value) != 1 || !value %in% choices) {
    stop(what, " must be one of ", paste(choices, collapse = ", "), call. = FALSE)
  }
  value
}

# These packages paste names into formulas, and then evaluate them.
plain_columns <- function(names, data) {
  unfit <- names[!names %in% names(data) | names != make.names(names)]
  if (length(unfit)) stop(unfit[1], " must be a column with a plain name", call. = FALSE)
  if (length(names)) names
}

# They paste values too, so each must be a number or one of its column's levels.
known_value <- function(value, column) {
  if (is.null(value) || (is.numeric(value) && length(value) == 1)) return(value)
  known_word(value, levels(column), "A value that is no number")
}

effect_labels <- function(options, effects = names(options[["effects"]])) {
  joined(effects, unlist(options[["effects"]][effects]))
}

# Whether pymed gives an effect's standard error on the log scale.
is_logged_effect <- function(options, effects) {
  is_contrast <- effects %in% c("cde", "pnde", "tnde", "pnie", "tnie", "te")
  is_contrast & unlist(options[["effects"]][effects]) != "difference"
}

# The scale under which pymed lists the proportion mediated.
proportion_scale <- function(scale, analysis) {
  if (scale %in% c("hazard_ratio", "time_ratio")) return(scale)
  sampling <- analysis[["sampling"]]
  if (!is.null(sampling) && is.null(sampling[["prevalence"]])) "ratio" else "difference"
}

formula_text <- function(response, labels) {
  paste(deparse1(response), "~", paste(labels, collapse = " + "))
}

# The formula that a package made for a fit, with each term once.
written_out <- function(fit) formula_text(formula(fit)[[2]], attr(terms(fit), "term.labels"))
