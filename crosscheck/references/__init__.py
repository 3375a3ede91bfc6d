"""What each R reference covers, its revision, and the tolerances."""

__all__: list[str] = []
