"""pymed against known truths: bias, standard errors and coverage in simulated samples."""

__all__: list[str] = []
