# Shared by the references that take several mediators, or several values in `at`.

# The mediators' formulas and families, named by their columns.
mediators_of <- function(data, analysis) {
  formulas <- lapply(unlist(analysis[["mediator"]]), safe_formula)
  names(formulas) <- vapply(formulas, function(formula) all.vars(formula)[1], "")
  given <- unlist(analysis[["mediator_family"]])
  defaults <- vapply(formulas, function(formula) default_family(response_of(formula, data)), "")
  families <- setNames(rep_len(given %||% defaults, length(formulas)), names(formulas))
  parents <- lapply(formulas, function(formula) intersect(names(formulas), all.vars(formula[[3]])))
  list(
    names = names(formulas), formulas = formulas, families = families, parents = parents,
    in_sequence = length(unlist(parents)) > 0
  )
}

# Each combination of the values in `at`, with its label. A lone combination has no label.
points_of <- function(analysis) {
  at <- lapply(analysis[["at"]], unlist)
  varied <- names(at)[lengths(at) > 1]
  grid <- rev(expand.grid(rev(at), stringsAsFactors = FALSE))
  lapply(seq_len(max(1, nrow(grid))), function(row) {
    values <- as.list(grid[row, , drop = FALSE])
    texts <- vapply(values[varied], shown, "")
    if (length(varied) > 1) texts <- paste(varied, "=", texts, collapse = ", ")
    list(values = values, label = if (length(varied)) unname(texts) else "")
  })
}

# pymed's names for a table with the columns effect, scale, contrast, path and at.
path_names <- function(table) {
  names <- joined(table$effect, table$scale, table$contrast)
  names <- ifelse(nzchar(table$path), joined(names, paste("via", table$path)), names)
  ifelse(nzchar(table$at), joined(names, paste("at", table$at)), names)
}

# The contrasts among such a table's rows. `minus` subtracts two entries of its column `value`.
differences_of <- function(table, minus) {
  found <- NULL
  for (field in c("path", "at")) {
    others <- setdiff(c("effect", "scale", "contrast", "path", "at"), field)
    for (group in split(table, do.call(paste, table[others]))) {
      if (nrow(group) < 2) next
      for (pair in combn(nrow(group), 2, simplify = FALSE)) {
        if (field == "at") pair <- rev(pair)
        row <- group[pair[1], ]
        row[[field]] <- paste(group[[field]][pair], collapse = " vs ")
        row$value <- minus(group$value[pair[1]], group$value[pair[2]])
        found <- rbind(found, row)
      }
    }
  }
  found
}
