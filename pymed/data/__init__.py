"""The data: files, columns, missing values and the sampling design."""

__all__: list[str] = []
