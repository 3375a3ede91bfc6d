"""The `pymed` command."""

__all__: list[str] = []
