# The design of a pair of svyglm fits, as columns from which svydesign builds it again.

check_design <- function(fit) {
  design <- fit$survey.design
  refuse_arguments(fit, "svyglm", c("weights", "rescale", "std.errors", "degf", "offset"))
  native <- "; pymed.mediate takes its weights, or replicate weights, with sampling=Survey()"
  if (class(design)[1] != "survey.design2" || !isFALSE(design$pps %||% FALSE)) refuse(
    "its survey design is two-phase, PPS or in a database, which rcompat lacks", native
  )
  if (!is.null(design$postStrata)) refuse(
    "its survey design is calibrated, raked or post-stratified, which rcompat lacks", native
  )
  counts_later_stages <- NCOL(design$fpc$popsize) > 1 && !isTRUE(getOption("survey.ultimate.cluster"))
  if (counts_later_stages) refuse(
    "its survey design has fpc for several stages, which rcompat lacks; give svydesign the ",
    "weights, and fpc for the first stage only"
  )
  sizes <- design$fpc$sampsize[, 1]
  is_alone <- sizes == 1 & (design$fpc$popsize[, 1] %||% Inf) > 1
  if (isTRUE(getOption("survey.adjust.domain.lonely"))) {
    present <- tapply(design$cluster[[1]], design$strata[[1]], function(x) length(unique(x)))
    is_alone <- c(is_alone, present == 1)
  }
  if (any(is_alone, na.rm = TRUE)) refuse(
    "a stratum of its survey has a lonely PSU, and rcompat lacks the option survey.lonely.psu; ",
    "merge that stratum with a similar one"
  )
}

# For each row that the model used.
design_columns <- function(fit) {
  check_design(fit)
  design <- fit$survey.design
  stratum <- match(design$strata[[1]], unique(design$strata[[1]]))
  unit <- paste(stratum, design$cluster[[1]])
  found <- data.frame(
    .stratum = stratum, .psu = match(unit, unique(unit)), .weight = unname(1 / design$prob),
    .domain = TRUE, sampled = design$fpc$sampsize[, 1]
  )
  found$.population <- unname(design$fpc$popsize[, 1])
  found
}

# The incomplete rows, in their places. R scaled the weights by a mean that took theirs in.
with_incomplete_rows <- function(design, fit) {
  dropped <- as.integer(fit$na.action)
  if (!length(dropped)) return(design)
  rows <- nrow(design) + length(dropped)
  mean_weight <- sum(design$.weight) / sum(model.weights(model.frame(fit)))
  missing_weight <- max(0, rows * mean_weight - sum(design$.weight))
  design <- design[replace(rep(1, rows), -dropped, seq_len(nrow(design))), ]
  design$.weight[dropped] <- missing_weight / length(dropped)
  design$row[dropped] <- NA
  design
}

# A sampling unit that has none of the model's rows still counts in the variance, so it gets one.
with_absent_units <- function(design) {
  units <- design[!duplicated(design$.psu), ]
  strata <- units[!duplicated(units$.stratum), ]
  absent <- strata$sampled - tabulate(units$.stratum)[strata$.stratum]
  if (!any(absent > 0)) return(design)
  added <- strata[rep(seq_along(absent), absent), ]
  added$.psu <- max(design$.psu) + seq_len(nrow(added))
  added$.domain <- FALSE
  added$row <- NA
  rbind(design, added)
}

# The case's `design`, and the `columns` with the design's own and with the rows that it adds.
described_design <- function(fits, columns) {
  if (!all(vapply(fits, inherits, NA, "svyglm"))) refuse(
    "only one of its models is from svyglm; fit both with it, on one design"
  )
  designs <- lapply(fits, design_columns)
  if (!isTRUE(all.equal(designs[[1]], designs[[2]], check.attributes = FALSE))) refuse(
    "its two models have different survey designs; fit both on one"
  )
  design <- cbind(designs[[1]], row = seq_len(nrow(designs[[1]])))
  design <- with_absent_units(with_incomplete_rows(design, fits[[1]]))
  spec <- list(
    ids = ".psu", strata = if (max(design$.stratum) > 1) ".stratum", weights = ".weight",
    fpc = if (!is.null(design$.population)) ".population",
    subset = if (!all(design$.domain)) ".domain"
  )
  spec <- Filter(Negate(is.null), spec)
  list(spec = spec, columns = c(lapply(columns, `[`, design$row), design[unlist(spec)]))
}
