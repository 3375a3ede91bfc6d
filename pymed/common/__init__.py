"""What every layer shares: errors, size limits, numerical helpers and the option classes."""

__all__: list[str] = []
