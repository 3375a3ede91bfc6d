"""The functions of R's package medflex."""

__all__: list[str] = []
