"""The start of a ported script: only the imports and the helpers that its body uses."""

import ast

_DOCSTRING = '"""An R analysis, repeated with pymed on the rows that R used. It needs no R."""\n'
_HELPERS = {
    "load": '''
def load(name: str) -> pd.DataFrame:
    """A data set with R's exact numbers, and its factors' levels in R's order."""
    path = HERE / "data" / f"{name}.csv"
    options = {"keep_default_na": False, "na_values": [""], "low_memory": False}
    data, text = pd.read_csv(path, **options), pd.read_csv(path, dtype=str, **options)
    exact = {column: text[column].map(float) for column in data.select_dtypes(float)}
    for column, factor in json.loads(path.with_suffix(".json").read_bytes()).items():
        kind = pd.CategoricalDtype([*factor["levels"].values()], factor["ordered"])
        exact[column] = text[column].map(factor["levels"]).astype(kind)
    return pd.DataFrame({**data, **exact})
''',
    "droplevels": """
def droplevels(data: pd.DataFrame) -> pd.DataFrame:
    factors = data.select_dtypes("category").items()
    fewer = {name: factor.cat.remove_unused_categories() for name, factor in factors}
    return data.assign(**fewer)
""",
    "restore": '''
def restore(case: str) -> None:
    """Go on from where R's random stream stood."""
    state = (HERE / "cases" / case / "random-state.txt").read_text()
    r.set_random_seed([int(word) for word in state.split()])
''',
}


def preamble(body: str) -> str:
    used = {node.id for node in ast.walk(ast.parse(body)) if isinstance(node, ast.Name)}
    helpers = [text for name, text in _HELPERS.items() if name in used]
    ours = ["import pymed\n"] * ("pymed" in used)
    ours += ["from pymed import rcompat as r\n"] * bool(used & {"r", "restore"})
    # Linters differ on whether pymed is one's own package. With the split, both are content.
    imports = "import json\nfrom pathlib import Path\n\nimport pandas as pd\n\n# isort: split\n"
    opening = f"{_DOCSTRING}\n{imports}{''.join(ours)}\nHERE = Path(__file__).parent\n"
    return "\n".join([opening, *helpers])
