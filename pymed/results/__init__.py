"""The result of an analysis, and its text, HTML and plot views. Private."""

__all__: list[str] = []
