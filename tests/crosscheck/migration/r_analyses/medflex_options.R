# medflex with the options that need more than a formula. Each result's numbers are printed in full.
suppressMessages({library(medflex); library(VGAM)})
shown <- function(x) cat("numbers", sprintf("%.15g", c(coef(x), diag(vcov(x)))), "\n")
set.seed(1)
n <- 120
d <- data.frame(x = rnorm(n), z = rnorm(n), a = gl(2, n / 2), site = c("north", "south"), w = 1:3)
d$m <- 0.6 * (d$a == "2") + 0.4 * d$z + rnorm(n)
d$y <- rbinom(n, 1, plogis(0.5 * d$m + 0.3 * d$x))

# The copies and the bootstrap each start from a state of their own.
drawn <- neImpute(y ~ z + m + x, binomial, d, xSampling = "random", nRep = 2)
set.seed(2)
random <- neModel(y ~ z0 + z1 + x, binomial, drawn, nBoot = 3, progress = FALSE, maxit = 1)
shown(random)

# neEffdecomp stops at a covariate of text.
weighted <- neWeight(glm(m ~ a + x + site, data = d, weights = w))
text <- neModel(y ~ a0 + a1 + x + site, binomial, weighted, se = "robust")
shown(text)
total <- neLht(text, linfct = rbind(total = c(0, 1, 1, 0, 0)))
shown(total)

imputed <- neImpute(vglm(y ~ a + m + x, binomialff, data = d, subset = x > -1))
vector <- neModel(y ~ a0 + a1 + x, binomial, imputed, nBoot = 3, progress = FALSE)
shown(vector)
