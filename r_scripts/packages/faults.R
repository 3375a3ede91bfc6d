# Evidence for the known differences: what R's packages give on input that they mishandle.
# Each function returns the indirect effect under treatment, or stops as the package does.

indirect <- function(m, y, mediator = "m", treat = "a", ...) {
  need("mediation", attach = TRUE)
  set.seed(1)
  mediation::mediate(m, y, treat = treat, mediator = mediator, sims = 200, ...)
}
linear <- function(text, data, ...) do.call("lm", list(safe_formula(text), data, ...))
ordinal <- function(text, data) fit_described(list(fit = "polr", formula = text), data)
binary <- function(text, data, link = "logit") do.call(
  "glm", list(safe_formula(text), binomial(link), data)
)

faults <- list(
  square = function(d) indirect(linear("m ~ a", d), linear("y_square ~ a + m + I(m^2)", d))$d1,
  sum_contrasts = function(d) {
    d$a <- factor(d$a)
    contrasts(d$a) <- contr.sum(2)
    indirect(linear("m ~ a", d), linear("y ~ a + m", d))$d1
  },
  misaligned_rows = function(d) indirect(
    linear("m ~ a + gap_1", d), linear("y ~ a * m + gap_2", d)
  )$d1,
  alphabet = function(d) indirect(linear("m ~ arm", d), linear("y ~ arm + m", d), treat = "arm")$d1,
  ordinal_mediator = function(d) indirect(
    ordinal("grade ~ a", d), linear("y ~ a + grade", d), "grade"
  )$d1,
  factor_mediator = function(d) indirect(
    binary("high ~ a", d), linear("y ~ a + high", d), "high", boot = TRUE
  )$d1,
  polr_bca = function(d) {
    limits <- indirect(
      linear("m ~ a", d), ordinal("rating ~ a + m", d), boot = TRUE, boot.ci.type = "bca"
    )$d1.ci
    if (anyNA(limits)) stop("its limits are NaN") else limits[1]
  },
  lone_level = function(d) indirect(
    linear("m ~ a + site", d), linear("y ~ a + m + site", d), boot = TRUE
  )$d1,
  term_in_bootstrap = function(d) indirect(
    linear("m ~ a + factor(g)", d), linear("y ~ a + m + factor(g)", d), boot = TRUE
  )$d1,
  offset = function(d) {
    y <- do.call("glm", list(safe_formula("count ~ a + m + offset(log(time))"), poisson(), d))
    indirect(linear("m ~ a", d), y)$d1
  },
  medsens_probit = function(d) {
    out <- indirect(linear("m ~ a", d), binary("event ~ a + m", d, "probit"))
    mediation::medsens(out, rho.by = 0.5, sims = 1000)$d1[2]
  },
  medflex_numeric = function(d) {
    need("medflex", attach = TRUE)
    expanded <- do.call("neImpute", list(binary("event ~ a * m", d)))
    fit <- do.call("neModel", list(quote(event ~ a0 * a1), binomial(), expanded, se = "robust"))
    exp(sum(coef(fit)[3:4]))
  },
  medflex_order = function(d) {
    need("medflex", attach = TRUE)
    expanded <- do.call("neImpute", list(binary("event ~ factor(a) + g + m", d)))
    stop("it takes ", attr(terms(expanded), "vartype")$M, " as the mediator")
  },
  medflex_decomposition = function(d) {
    need("medflex", attach = TRUE)
    expanded <- do.call("neImpute", list(binary("event ~ factor(a) + m + g", d)))
    fit <- do.call("neModel", list(quote(event ~ g + a0 + a1), binomial(), expanded, se = "robust"))
    exp(coef(medflex::neEffdecomp(fit))[["natural indirect effect"]])
  },
  brglm2_divergence = function(d) {
    need("brglm2", attach = TRUE)
    fit <- do.call(
      "glm",
      list(safe_formula("separated ~ a * m"), binomial(), d, method = "brglmFit", type = "AS_mean")
    )
    if (fit$converged) coef(fit)[["m"]] else stop(
      "it does not converge, and its slope on m is ", signif(coef(fit)[["m"]], 3)
    )
  }
)

fault_rows <- function(fault, data) {
  if (is.null(faults[[fault]])) stop("Unknown fault ", fault)
  tryCatch(rows("evidence", "R gives", faults[[fault]](data)), error = function(error) {
    message <- gsub("\\s+", " ", conditionMessage(error))
    if (startsWith(message, "MISSING PACKAGE")) stop(error)
    rows("evidence", paste("R fails:", message), 0)
  })
}
