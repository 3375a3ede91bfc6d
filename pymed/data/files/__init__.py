"""Data files, as people really save them."""

__all__: list[str] = []
