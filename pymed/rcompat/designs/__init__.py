"""The functions of R's `mediation` package for other designs than one pair of models."""

__all__: list[str] = []
