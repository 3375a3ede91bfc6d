"""pymed timed beside its peers."""

__all__: list[str] = []
