# The analysis of VanderWeele, Zhang and Lim (2016), eAppendix 3: loose vectors, and no seed.
library(mediation)
draws <- as.numeric(Sys.getenv("DRAWS", "1000"))
if (draws < 1000) set.seed(2016)
n <- 500
a <- rbinom(n, 1, 0.5)
c <- rnorm(n)
m <- rnorm(n) - 0.33 * a + 0.15 * c
latent <- -0.5 * a + 0.2 * m + 0.2 * c + rlogis(n)
fy <- factor(findInterval(latent, c(-0.5, 0, 0.5, 1, 1.3, 2)))
summary(polr(fy ~ a + c, Hess = TRUE))
out <- mediate(lm(m ~ a), polr(fy ~ m + a), treat = "a", mediator = "m", boot = TRUE, sims = draws)
print(out$d1[[1]])
