library(mediation)
set.seed(1)
n <- 90
my.data <- data.frame(a = rbinom(n, 1, 0.5), x = rnorm(n), ok = runif(n) > 0.5)
my.data$g <- sample(c("p", "q\r", "r"), n, TRUE)
for (name in c(paste0("m", 1:10), "y", "y2")) my.data[[name]] <- rnorm(n) + 0.4 * my.data$a
my.data$m2[3] <- NA
results <- list()

# Over mediators, each with its own missing values.
for (v in paste0("m", 1:10)) {
  use <- my.data[!is.na(my.data[[v]]), ]
  med.fit <- lm(reformulate(c("a", "x", "g", "ok"), v), use)
  out.fit <- lm(reformulate(c("a", v, "x", "g", "ok"), "y"), use)
  results[[v]] <- mediate(med.fit, out.fit, treat = "a", mediator = v, sims = 5)
}

# Over subgroups and outcomes, with one column that changes its values.
for (level in c("p", "r")) for (outcome in c("y", "y2")) {
  set.seed(3)
  s <- subset(my.data, g == level)
  s$out <- s[[outcome]]
  r <- mediate(lm(m1 ~ a, s), lm(out ~ a * m1, s), treat = "a", mediator = "m1", sims = 5)
  test.TMint(r)
  results <- c(results, list(r))
}

# Over data sets.
for (i in 1:2) {
  d <- data.frame(a = rbinom(50, 1, 0.5), m = rnorm(50), y = rnorm(50))
  r <- mediate(lm(m ~ a, d), lm(y ~ a + m, d), treat = "a", mediator = "m", sims = 5 * i, boot = TRUE)
  results <- c(results, list(r))
}

whole <- mediate(lm(m1 ~ a, my.data), lm(y ~ a + m1, my.data), treat = "a", mediator = "m1", sims = 5)
write.csv(data.frame(low = sapply(results, function(out) out$d0.ci[1])), "effects.csv")
