# One call of each of mediation's functions for other designs.
library(mediation)
trial <- read.csv("designs.csv")
trial$weight <- trial$z
set.seed(1)
single <- mediate.sed("y", "mb", "a", trial, SI = TRUE, boot = TRUE, sims = 5)
parallel <- mediate.pd("yb", "mb", "a", "manipulated", trial, sims = 5, conf.level = 0.9)
nudged <- mediate.ped("y_nudged", "m_nudged", "a", "nudge", trial)
crossover <- mediate.ced("y2", "mb", "m2", "a", "pushed", trial, sims = 5)
several <- multimed("y", "m", "w", "a", c("c", "weight"), data = trial, sims = 5, R2.by = 0.5)

taking <- glm(took ~ offered, binomial, trial)
mediating <- glm(m_took ~ took + offered, binomial, trial)
ending <- lm(y_took ~ m_took * took + offered, trial)
compliers <- ivmediate(
  taking, mediating, ending, sims = 5, boot = FALSE, enc = "offered", treat = "took",
  mediator = "m_took", conf.level = c(0.95, 0.8)
)

gappy <- transform(trial, m = replace(m, 3:6, NA))
stages <- mediate_tsls(lm(m ~ a + z, gappy), lm(y ~ a + m, gappy), "a", boot = TRUE, sims = 5)

halves <- list(first = trial[1:150, ], second = trial[151:300, ])
each <- mediations(halves, c("a", "a_again"), "m", "y", "c", sims = 5)
pooled <- amelidiate(each)
print(unname(c(several$d1.ci[2, 3], compliers$dc1.ci[2, 2], stages$d1.se, pooled$d1)), digits = 12)
