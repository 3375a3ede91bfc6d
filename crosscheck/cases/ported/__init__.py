"""Analyses that are written as calls of R's functions, and run through pymed.rcompat."""

__all__: list[str] = []
