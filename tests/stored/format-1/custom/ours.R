# The R side of the gate. `analysis` holds the keys of the case's [analysis], and `options` any
# further keys of its [reference]. Return a named numeric vector, or a data frame.

reference <- function(data, analysis, options) {
  exposure <- analysis$exposure
  mediator <- analysis$mediator
  covariates <- unlist(analysis$covariates)
  first <- coef(lm(reformulate(c(exposure, covariates), mediator), data))
  second <- coef(lm(reformulate(c(exposure, mediator, covariates), analysis$outcome), data))
  direct <- second[[exposure]]
  indirect <- first[[exposure]] * second[[mediator]]
  c(direct = direct, indirect = indirect, total = direct + indirect)
}
