"""From an R script to a Python script and its cases."""

__all__: list[str] = []
