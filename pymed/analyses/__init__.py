"""The three estimators that users call, and how an analysis is carried out."""

__all__: list[str] = []
