"""Where R's numbers come from: a live R, or a golden output that it wrote."""

__all__: list[str] = []
