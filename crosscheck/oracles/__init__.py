"""The live oracle: R, through rpy2, in a child process."""

__all__: list[str] = []
