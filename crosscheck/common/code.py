"""Python calls as text. Users' text reaches it only through repr."""


class Code(str):
    def __repr__(self) -> str:
        return str(self)


def laid_out(function: str, parts: list[str], width: int, last_comma: bool = True) -> Code:
    """On one line if it fits, and otherwise with an argument to a line."""
    line = f"{function}({', '.join(parts)})"
    if len(line) <= width and "\n" not in line:
        return Code(line)
    lines = ",\n".join("    " + part.replace("\n", "\n    ") for part in parts)
    return Code(f"{function}(\n{lines}{',' * last_comma}\n)")
