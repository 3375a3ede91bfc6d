# What tells the rounds of a loop apart, so that the rows of the port's table can say it too.

as_label <- function(value) {
  if (is.factor(value)) value <- as.character(value)
  is_plain <- is.character(value) || is.numeric(value) || is.logical(value)
  if (!is_plain || !length(value) %in% 1:5 || anyNA(value)) return(NULL)
  if (length(value) == 1) as.vector(value) else paste(value, collapse = ", ")
}

labels_of <- function(values) Filter(Negate(is.null), lapply(values, as_label))

# A subgroup's data often keep the column that defines it.
constants_of <- function(data) {
  if (!is.data.frame(data)) return(NULL)
  is_constant <- function(x) is.atomic(x) && is.null(dim(x)) && isTRUE(all(x == x[1]))
  labels_of(lapply(Filter(is_constant, as.list(data)), `[`, 1))
}

# A variable's value. An argument that R has yet to compute might draw at random, so it is left alone.
peek <- function(name, frame) {
  while (!identical(frame, emptyenv()) && !exists(name, frame, inherits = FALSE)) {
    frame <- parent.env(frame)
  }
  code <- do.call(substitute, list(as.name(name), frame))
  functions <- if (is.call(code)) setdiff(all.names(code), all.vars(code))
  if (all(functions %in% c("[[", "[", "$", "c"))) get0(name, frame)
}

# `sites` are the script's running calls, from the analysis outwards.
round_of <- function(sites) {
  labels <- list()
  for (site in sites) {
    frame <- caller_at(site$depth)
    values <- lapply(setNames(nm = site$variables), function(name) if_possible(peek(name, frame)))
    # dplyr and data.table give a group's keys under these names.
    keys <- if_possible(peek(".BY", frame) %||% peek(".y", frame))
    labels <- c(labels, labels_of(values), if (is.list(keys)) labels_of(as.list(keys)))
  }
  outermost <- sites[[length(sites)]]
  if (length(sites) > 1) labels <- c(labels, name = outermost$result, line = outermost$line)
  labels[!duplicated(names(labels))]
}
