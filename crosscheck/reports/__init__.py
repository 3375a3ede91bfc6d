"""One document model, and the formats that it is written in."""

__all__: list[str] = []
