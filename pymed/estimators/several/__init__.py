"""The mediation formula for several mediators."""
