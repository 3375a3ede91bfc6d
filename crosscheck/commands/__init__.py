"""The `crosscheck` command, with one file for each of its subcommands."""

__all__: list[str] = []
