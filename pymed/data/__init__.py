"""Files, formulas, factor levels and the one choice of rows. Private."""

__all__: list[str] = []
