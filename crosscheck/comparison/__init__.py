"""Every method that applies to one data set, side by side."""

__all__: list[str] = []
