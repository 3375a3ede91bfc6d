"""What every part of the harness shares: errors, files, TOML tables and progress."""

__all__: list[str] = []
