"""Families and the batched Newton fitter. Private."""

__all__: list[str] = []
