"""Code that differs only in names or values, as one piece with variables in those places."""

import ast
import copy
import re
from collections.abc import Iterable, Sequence
from typing import Any

from crosscheck.migration.names import python_name, unused_name

_TOKENS = re.compile(r"(?s)`[^`]*`|[\w.]+|.")
_NOT_FINITE = ("inf", "nan")


def _is_literal(node: ast.AST) -> bool:
    parts = list(ast.walk(node))
    has_names = any(isinstance(own, ast.Name) and own.id not in _NOT_FINITE for own in parts)
    return isinstance(node, ast.expr) and not has_names


def _value(node: ast.expr) -> Any:
    class Numbers(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.Constant:
            return ast.Constant(float(node.id))

    return ast.literal_eval(Numbers().visit(copy.deepcopy(node)))


def shape_of(node: ast.AST) -> str:
    """The same for two pieces of code that differ only in their texts and numbers."""
    if _is_literal(node):
        return "_"
    label = getattr(node, "id", None) or getattr(node, "attr", None) or getattr(node, "arg", None)
    return f"{label or type(node).__name__}({','.join(map(shape_of, ast.iter_child_nodes(node)))})"


def _differing_middles(texts: Sequence[list[str]]) -> list[list[str]]:
    """Each text as what they all begin with, what is its own, and what they all end with."""
    shortest = min(map(len, texts))
    start = next((k for k in range(shortest) if len({own[k] for own in texts}) > 1), shortest)
    left = shortest - start
    end = next((k for k in range(left) if len({own[-1 - k] for own in texts}) > 1), left)
    bounds = [((0, start), (start, len(own) - end), (len(own) - end, len(own))) for own in texts]
    return [
        ["".join(own[first:last]) for first, last in parts]
        for own, parts in zip(texts, bounds, strict=True)
    ]


class Loop:
    """`variables` has each variable's value in each round."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.variables: dict[str, list[Any]] = {}
        self._taken = set(taken)

    def variable(self, values: list[Any], hint: str) -> ast.Name:
        for name, known in self.variables.items():
            # By repr, because 1 and True are equal and are not the same.
            if repr(known) == repr(values):
                return ast.Name(name)
        name = unused_name(python_name(hint), self._taken | set(self.variables))
        self.variables[name] = values
        return ast.Name(name)

    def _template(self, texts: list[str], hint: str) -> ast.expr:
        """Formulas become an f-string. Other texts are values as a whole."""
        if not all("~" in text for text in texts):
            return self.variable(list(texts), hint)
        split = [_TOKENS.findall(text) for text in texts]
        if len(set(map(len, split))) > 1:
            split = _differing_middles(split)
        parts: list[ast.expr] = []
        for place, words in enumerate(zip(*split, strict=True)):
            if len(set(words)) == 1:
                parts.append(ast.Constant(words[0]))
            else:
                is_response = "~" not in "".join(split[0][:place])
                variable = self.variable(list(words), "response" if is_response else "terms")
                parts.append(ast.FormattedValue(variable, -1))
        return ast.JoinedStr(parts)

    def _literal(self, nodes: Sequence[Any], hint: str) -> ast.expr:
        first = nodes[0]
        if len(set(map(ast.dump, nodes))) == 1:
            return first
        values = list(map(_value, nodes))
        if all(isinstance(value, str) for value in values):
            return self._template(values, hint)
        if not all(type(value) is type(values[0]) for value in values):
            return self.variable(values, hint)
        if isinstance(first, ast.List) and len(set(map(len, values))) == 1:
            items = zip(*(node.elts for node in nodes), strict=True)
            return ast.List([self._literal(own, hint) for own in items])
        if isinstance(first, ast.Dict) and len(set(map(tuple, values))) == 1:
            items = zip(*(node.values for node in nodes), strict=True)
            merged = [
                self._literal(own, str(key)) for key, own in zip(values[0], items, strict=True)
            ]
            return ast.Dict(first.keys, merged)
        return self.variable(values, hint)

    def merged(self, nodes: Sequence[Any], hint: str = "value") -> Any:
        """One piece of code from those of all the rounds, which must have the same shape."""
        first = nodes[0]
        if _is_literal(first):
            return self._literal(nodes, hint)
        merged = copy.copy(first)
        hint = getattr(first, "arg", None) or hint
        # Options come first, so that a variable takes its name from one, such as mediator=.
        for field in sorted(first._fields, key=lambda field: field != "keywords"):
            parts = [getattr(node, field, None) for node in nodes]
            if isinstance(parts[0], ast.AST):
                setattr(merged, field, self.merged(parts, hint))
            elif isinstance(parts[0], list):
                setattr(merged, field, [self.merged(own, hint) for own in zip(*parts, strict=True)])
        return merged
