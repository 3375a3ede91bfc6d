"""Arithmetic on counterfactual means: scales and decompositions. Private."""

__all__: list[str] = []
