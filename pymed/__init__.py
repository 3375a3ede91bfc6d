"""Causal mediation analysis. The names in `__all__` are the public interface."""

import lazy_loader as _lazy

# __init__.pyi lists the names. Each is imported on first use, so that a command starts fast.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
