set.seed(5)
n <- 200
d <- data.frame(weight = rnorm(n, 70, 10), site = factor(sample(c("north", "south"), n, TRUE)))
d$a <- rbinom(n, 1, 0.5)
d$dose <- d$a + rnorm(n)
d$m <- 0.8 * d$a + rnorm(n)
d$smokes <- rbinom(n, 1, plogis(d$a + 2 * d$m - 1))
d$band <- cut(d$m + rnorm(n), c(-Inf, 0, 1, Inf), c("low", "middle", "high"))
d$y <- d$a + d$m + d$smokes + rnorm(n)
d$ill <- rbinom(n, 1, plogis(-2 + d$a + 0.7 * d$m + d$smokes))
d$grade <- factor(d$site, ordered = TRUE)
d$grams <- d$weight * 1000

fit <- regmedint::regmedint(
  d, "ill", "a", "m", "weight", a0 = 0, a1 = 1, m_cde = 0, c_cond = 70, mreg = "linear",
  yreg = "logistic"
)
table <- coef(summary(fit))
lighter <- coef(fit, c_cond = 60)
modified <- regmedint::regmedint(
  d, "y", "a", "m", "weight", emm_ac_mreg = "weight", a0 = 0, a1 = 1, m_cde = 0, c_cond = 80,
  mreg = "linear", yreg = "linear"
)

analyse <- function(outcome, yreg, ..., exposure = "a", mediator = "m", mreg = list("linear"),
                    mval = list(0), basec = "weight") {
  CMAverse::cmest(
    d, outcome = outcome, yreg = yreg, exposure = exposure, mediator = mediator, mreg = mreg,
    mval = mval, basec = basec, EMint = TRUE, ...
  )
}
closed <- function(...) analyse(..., estimation = "paramfunc", inference = "delta")

out <- closed("ill", "logistic", basec = c("weight", "site"), casecontrol = TRUE, yrare = TRUE)
out <- closed("ill", "logistic", exposure = "dose", astar = 1, a = 3)
out <- closed("y", "linear", basec = "grade", basecval = list("south"))
out <- closed(
  "y", "linear", mediator = "band", mreg = list("multinomial"), mval = list("low"), basec = "grams"
)
out <- analyse("y", lm(y ~ a * m + log(weight), d), nboot = 2)
out <- analyse("y", "linear", model = "ne", nboot = 3)
out <- analyse("ill", "logistic", model = "iorw", ereg = "logistic", nboot = 2)
out <- analyse("y", "linear", model = "wb", ereg = "logistic", nboot = 2)

cat("\nindirect", sprintf("%.10f", exp(table["tnie", "est"])), "\n")
