# One model by itself, such as MASS::polr, survival::coxph or lme4::lmer.

reference <- function(data, analysis, options) {
  fit_rows("model", fit_described(analysis[["model"]], data))
}
