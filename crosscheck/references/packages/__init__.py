"""One module for each R package that others wrote."""

__all__: list[str] = []
