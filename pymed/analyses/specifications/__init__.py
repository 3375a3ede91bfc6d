"""For each estimator, the models that it needs and how they are fitted."""

__all__: list[str] = []
