"""Case files, and the analyses that they describe."""

__all__: list[str] = []
