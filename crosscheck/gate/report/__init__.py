"""What the agreement report says, and in which order."""

__all__: list[str] = []
