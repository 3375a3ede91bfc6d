"""From a TOML table to a dataclass whose fields are its keys, and back.

A field is None where its key was left out, so the table that comes back is the one that was read.
"""

import dataclasses
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.toml import TYPE_NAMES, Section

T = TypeVar("T")
_annotations_of = cache(get_type_hints)


def from_table(kind: type[T], table: Any, where: str) -> T:
    """Every key must be a field of the dataclass `kind`, with a value of that field's type."""
    fields = dataclasses.fields(kind)  # type: ignore[arg-type]
    Section(table, where, [field.name for field in fields])
    values = {}
    for field in fields:
        if field.name in table:
            annotation = _annotations_of(kind)[field.name]  # type: ignore[arg-type]
            values[field.name] = _checked(table[field.name], annotation, field.name, where)
        elif field.default is dataclasses.MISSING:
            raise CrosscheckError(f"{where} needs the key {field.name!r}. Add it.")
    return kind(**values)


def given_fields(instance: Any, *left_out: str) -> dict[str, Any]:
    """The fields of a dataclass that have a value, apart from those named."""
    values = {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}
    return {
        name: value for name, value in values.items() if value is not None and name not in left_out
    }


def as_table(instance: Any) -> dict[str, Any]:
    return {
        name: as_table(value) if dataclasses.is_dataclass(value) else value
        for name, value in given_fields(instance).items()
    }


def _checked(value: Any, annotation: Any, key: str, where: str) -> Any:
    is_union = get_origin(annotation) in (Union, UnionType)
    alternatives = get_args(annotation) if is_union else (annotation,)
    for kind in alternatives:
        if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(value, dict):
            return from_table(kind, value, key)
        if get_origin(kind) is Literal:
            return one_of(f"In {where}, the {key}", value, get_args(kind))
        if _has_type(value, kind):
            return value
    wanted = " or ".join(_type_name(kind) for kind in alternatives if kind is not NoneType)
    raise CrosscheckError(f"In {where}, {key} must be {wanted}, not {value!r}.")


def _has_type(value: Any, kind: Any) -> bool:
    if kind is Any:
        return True
    if get_origin(kind) is list:
        return type(value) is list and all(_has_type(item, *get_args(kind)) for item in value)
    if kind is bool:
        return value in (True, False)
    if kind is float:
        return type(value) in (int, float)
    return type(value) is (get_origin(kind) or kind)


def _type_name(kind: Any) -> str:
    if get_origin(kind) is list:
        return f"a list in which each item is {_type_name(*get_args(kind))}"
    return TYPE_NAMES.get(get_origin(kind) or kind, "a table")
