# MASS::polr.

reference <- function(data, analysis, options) fit_rows(
  "model", fit_described(analysis[["model"]], data)
)
