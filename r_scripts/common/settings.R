# A family's settings, from text such as "tobit(upper=10)". The text is read, and never evaluated.

without_settings <- function(family) sub("[(].*", "", family)

settings_of <- function(family) {
  settings <- switch(without_settings(family),
    tobit = c(lower = 0, upper = Inf), quantile = c(tau = 0.5)
  )
  parts <- strsplit(gsub("^[a-z]+[(]?|[)]$|\\s", "", family), ",")[[1]]
  for (place in seq_along(parts)) {
    name <- if (grepl("=", parts[place])) sub("=.*", "", parts[place]) else names(settings)[place]
    value <- sub(".*=", "", parts[place])
    none <- if (name == "lower") -Inf else Inf
    settings[[name]] <- if (value == "None") none else as.numeric(value)
  }
  settings
}
