# The live oracle's entry points. `env` holds the files that the case's reference names.

# Names and levels may be in any script, whatever the machine's locale is.
for (locale in c("C.UTF-8", "en_US.UTF-8")) {
  if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
}

# Text sorts as in an English locale, whatever the machine's is.
if (capabilities("ICU")) {
  suppressWarnings(Sys.setlocale("LC_COLLATE", "C.UTF-8"))
  icuSetCollate(locale = "en_US")
}

describe <- function(packages) {
  found <- Filter(function(name) nzchar(system.file(package = name)), unlist(packages))
  versions <- vapply(found, function(name) utils::packageDescription(name)$Version, "")
  list(names = c("R", found), versions = c(as.character(getRversion()), unname(versions)))
}

run_reference <- function(files, columns, analysis, options) {
  env <- new.env(parent = globalenv())
  for (file in files) sys.source(file, env, keep.source = FALSE)
  data <- as.data.frame(lapply(columns, function(column) {
    values <- column$values
    if (is.null(column$levels)) return(replace(values, is.nan(values), NA))
    decoded <- unlist(column$levels)[replace(values, values == 0, NA)]
    if (column$kind %in% c("text", "logical")) return(decoded)
    factor(decoded, unlist(column$levels), ordered = column$kind == "ordered")
  }), check.names = FALSE)
  seconds <- system.time(gcFirst = FALSE, utils::capture.output(suppressWarnings(suppressMessages({
    found <- env$reference(env$with_event_as_one(data, analysis), analysis, options)
    if (!is.null(options[["fault"]])) found <- rbind(
      found, env$fault_rows(options[["fault"]], data)
    )
  }))))[["elapsed"]]
  c(as.list(found), describe(ls(env$used)), seconds = seconds)
}
