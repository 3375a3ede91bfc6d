"""R's formulas: parsing, terms, contrasts and design matrices."""

__all__: list[str] = []
