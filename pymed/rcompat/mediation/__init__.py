"""The functions of R's package mediation."""

__all__: list[str] = []
