"""The mediation formula, natural effect models and inverse odds weighting. Private."""

__all__: list[str] = []
