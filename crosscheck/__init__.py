"""Checks pymed against R, and writes the agreement down. `__all__` is the public interface.

The pytest helper is `crosscheck.testing.case_tests`.
"""

import lazy_loader as _lazy

# __init__.pyi lists the names. Each is imported on first use, so that a command starts fast.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
