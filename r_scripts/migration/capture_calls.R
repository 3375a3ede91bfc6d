# A term of a formula as a call that pymed reads as R does: of known functions, on stored columns.

one_line <- function(x) {
  lines <- deparse(x, width.cutoff = 500, backtick = TRUE)
  if (length(lines) == 1) lines else paste(trimws(lines), collapse = " ")
}

# The function's name, without its package.
called <- function(call) {
  head <- call[[1]]
  if (is.call(head) && identical(head[[1]], as.name("::"))) head <- head[[3]]
  if (is.name(head)) as.character(head) else ""
}

# As in d$age, d[["age"]] or get(name).
is_extraction <- function(node) is.call(node) && called(node) %in% c("$", "[[", "[", "get")

# The variables and calls in a term, as a model frame would name each.
parts_of <- function(node) {
  if (is.name(node)) return(as.character(node))
  if (!is.call(node)) return(character())
  c(one_line(node), if (!is_extraction(node)) unlist(lapply(as.list(node)[-1], parts_of)))
}

# The call with its function's body in its place, if the script defined that as one expression.
inlined <- function(call, home) {
  definition <- if (is.name(call[[1]])) get0(called(call), home, mode = "function")
  if (is.null(definition) || is.primitive(definition) || isS4(definition) ||
    isNamespace(topenv(environment(definition)))) {
    return(NULL)
  }
  body <- body(definition)
  while (is.call(body) && called(body) %in% c("{", "return") && length(body) == 2) body <- body[[2]]
  arguments <- utils::modifyList(as.list(formals(definition)), as.list(match.call(definition, call))[-1])
  bracketed <- lapply(arguments, function(x) if (is.call(x)) call("(", x) else x)
  call("I", do.call(substitute, list(body, bracketed)))
}

as_constant <- function(value) {
  value <- unname(if (is.numeric(value)) as.numeric(value) else as.vector(value))
  constant <- str2lang(one_line(value))
  if (length(value) == 1 && is.call(constant)) call("(", constant) else constant
}

# The term with a symbol for each column that it reads, and with the value of each constant.
in_columns <- function(term, sources) {
  columns <- list()
  column <- function(name, value) {
    if (!is.atomic(value) || NCOL(value) > 1 || anyNA(value) || any(is.infinite(value))) {
      stop("no plain column")
    }
    columns[[name]] <<- value
    as.name(name)
  }
  variable <- function(node, name) {
    if (name %in% names(sources$frame)) return(column(name, sources$frame[[name]]))
    value <- eval(node, sources$data, sources$home)
    if (length(value) >= nrow(sources$frame)) return(column(name, value[sources$kept]))
    if (name %in% c("T", "F")) node else as_constant(value)
  }
  walk <- function(node, depth = 0) {
    if (is.name(node)) return(variable(node, as.character(node)))
    if (!is.call(node)) return(node)
    if (is_extraction(node) || one_line(node) %in% sources$own) return(variable(node, one_line(node)))
    # A term that does not move is better stored as R computed it, under the script's own name.
    body <- if (depth < 5) inlined(node, sources$home)
    if (!is.null(body) && any(parts_of(node) %in% sources$moving)) return(walk(body, depth + 1))
    as.call(c(as.name(called(node)), lapply(as.list(node)[-1], walk, depth)))
  }
  term <- walk(term)
  if (!length(columns)) stop("no column")
  list(term = term, columns = columns)
}

# The arguments that pymed takes as R does: how many without a name, and then which names.
known_arguments <- list(
  log = list(2, "base"), poly = list(2, c("degree", "raw")), scale = list(3, c("center", "scale")),
  ns = list(2, c("df", "knots", "intercept", "Boundary.knots")),
  bs = list(2, c("df", "knots", "degree", "intercept", "Boundary.knots")),
  factor = list(3, c("levels", "labels", "ordered")), ordered = list(3, c("levels", "labels")),
  relevel = list(2, "ref"), ifelse = list(3), pmin = list(2), pmax = list(2), c = list(Inf),
  Surv = list(3, c("time", "time2", "event", "type")), strata = list(Inf), cbind = list(2),
  mean = list(1, "na.rm"), median = list(1, "na.rm"), sd = list(1, "na.rm"),
  min = list(1, "na.rm"), max = list(1, "na.rm")
)

is_known_call <- function(node, is_response = FALSE) {
  if (is.name(node)) return(TRUE)
  if (!is.call(node)) {
    is_odd_text <- is.character(node) && grepl("\\", one_line(node), fixed = TRUE)
    return(length(node) == 1 && !is.na(node) && !is.infinite(node) && !is_odd_text)
  }
  name <- called(node)
  arguments <- as.list(node)[-1]
  keys <- names(arguments) %||% rep("", length(arguments))
  known <- known_arguments[[name]] %||% list(if (grepl("^[A-Za-z]", name)) 1 else 2)
  has_text <- any(vapply(arguments, is.character, NA))
  is_unknown <- switch(name,
    cbind = , Surv = !is_response,
    list = , "||" = , "~" = TRUE,
    poly = length(all.vars(as.call(c(quote(c), arguments[keys == ""][-1])))) > 0,
    ifelse = , "<" = , ">" = , "<=" = , ">=" = has_text,
    factor = , ordered = "labels" %in% keys && !"levels" %in% keys && sum(keys == "") < 2,
    FALSE
  )
  !is_unknown && !is.unsorted(keys != "") && sum(keys == "") <= known[[1]] &&
    all(keys %in% c("", unlist(known[-1]))) && all(vapply(arguments, is_known_call, NA))
}
