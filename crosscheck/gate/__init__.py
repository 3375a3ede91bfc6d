"""The gate: pymed and R answer each case, and their numbers are compared."""

__all__: list[str] = []
