"""Delta method, bootstrap, quasi-Bayes and multiple imputation. Private."""

__all__: list[str] = []
