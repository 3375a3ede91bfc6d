"""What the two commands share: --version, and help that speaks of values and not Python's types."""

import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import pymed

_VALUE_WORDS = {"str": "TEXT", "int": "INTEGER", "float": "NUMBER", "path": "PATH"}


def _name_the_values(parameters: Iterable[Any], context: Any) -> None:
    for parameter in parameters:
        # An older typer has no such method, and its help needs no mending.
        if not hasattr(parameter, "display_type_rich"):
            continue
        shown = (parameter.display_type_rich(ctx=context) or "").lower()
        kind = re.match(r"<(?:list\[)?(str|int|float|path|bool)", shown)
        if kind:
            word = _VALUE_WORDS.get(kind[1], "")
            parameter.display_type_rich = lambda ctx, word=word: word


class _PlainHelp:
    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        _name_the_values(parameters, ctx)
        return parameters


class _Command(_PlainHelp, TyperCommand):
    pass


class _Group(_PlainHelp, TyperGroup):
    pass


def _show_version(wanted: bool) -> None:
    if wanted:
        print(pymed.__version__)
        raise typer.Exit


def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """typer takes the options of the program as a whole from this signature."""


def program(description: str, commands: Iterable[Callable[..., None]]) -> typer.Typer:
    app = typer.Typer(
        cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )
    app.callback(help=description)(_before_any_command)
    for command in commands:
        app.command(cls=_Command)(command)
    return app
