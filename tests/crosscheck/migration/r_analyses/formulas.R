# Formulas as people write them. Each call's comment is its verdict.
library(mediation)
set.seed(5)
n <- 120
d <- data.frame(a = rbinom(n, 1, 0.5), x = rnorm(n), z = runif(n), g = sample(3, n, TRUE))
d$dose <- exp(d$x / 2 + d$a)
d$m <- 0.5 * d$a + rnorm(n)
d$y <- 0.4 * d$m + 0.3 * d$a + rnorm(n)
d$f <- factor(c("u", "v", "w")[d$g])
d$text <- sample(c("a\nb", "say \"x\"", "NA", "", " x ", "\u00e9", "c,d", "end\r"), n, TRUE)
d$known <- addNA(factor(ifelse(d$z > 0.8, NA, d$g)))
d$day <- as.Date("2020-01-01") + round(100 * d$z)
d$both <- cbind(d$x, d$z)
d$`2 x` <- 2 * d$x
square <- function(v) v^2
cube <- 3
run <- function(first, second, treat = "a", mediator = "m", ...) {
  invisible(mediate(first, second, treat = treat, mediator = mediator, sims = 5, ...))
}

run(lm(m ~ log(dose) + x^2, d), lm(y ~ log(dose) * m + cut(z, 3), d), "log(dose)") # agrees
run(lm(d$m ~ d$a + log(d$z)), lm(d$y ~ d$a * d[["x"]] + d$m), "d$a", "d$m") # agrees
run(lm(m ~ . - y, d[c("a", "m", "y", "f")]), lm(y ~ a + m + text + known, d)) # agrees
run(lm(m ~ a * both + m, d), lm(y ~ a + m + x + `2 x` + day, d), boot = TRUE) # agrees
run(lm(m ~ a, d), lm(y ~ a + m + square(m) + I(m^cube), d), boot = TRUE) # agrees
run(lm(m ~ a + d$x, d), lm(y ~ a + m, d), boot = TRUE) # explained
run(lm(m ~ a, d), lm(y ~ a + m + I((m - mean(m))^2), d)) # explained
run(lm(m ~ a + x, d, subset = 1:99), lm(y ~ a + m, d, subset = 1:99), boot = TRUE) # refused

run(lm(m ~ a + f, d, contrasts = list(f = "contr.SAS")), lm(y ~ a * m + C(f, sum), d)) # explained
coded <- d
contrasts(coded$f, 1) <- cbind("a trend" = c(1, 2, 5) / 3)
run(lm(m ~ a * f, coded), lm(y ~ a + m + f, coded)) # agrees
options(contrasts = c("contr.sum", "contr.poly"))
run(lm(m ~ factor(g), d), lm(y ~ factor(g) + m + I(x > 0), d), "factor(g)") # agrees
