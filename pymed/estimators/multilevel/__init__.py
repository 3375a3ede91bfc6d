"""The mediation formula, averaged over random effects."""
