# Several calls on one seed, one of them in a helper that a loop calls.
rm(list = ls())
library(mediation)
data(framing)
set.seed(2014)
emotion <- lm(emo ~ treat + age + educ + gender, framing)
message_sent <- glm(cong_mesg ~ emo + treat + age + educ + gender, binomial("probit"), framing)
robust <- mediate(emotion, message_sent, treat = "treat", mediator = "emo", robustSE = TRUE, sims = 50)
sensitivity <- medsens(robust, rho.by = 0.3, sims = 20)
resampled <- mediate(
  emotion, message_sent,
  treat = "treat", mediator = "emo", boot = TRUE, boot.ci.type = "bca", sims = 30
)
unrelated <- runif(3)
at_age <- function(years, adults = framing[framing$age > 20, ]) {
  mediate(
    lm(emo ~ treat * age + cut(income, 3), adults),
    lm(immigr ~ emo * treat + age + poly(income, 2), adults),
    treat = "treat", mediator = "emo", covariates = list(age = years), sims = 30
  )
}
for (years in c(25, 60)) print(at_age(years)$d1)
