"""A number's name in words, for a reader."""

from crosscheck.cases.values import SEPARATOR
from pymed.results.names import effect_name

# The effects of R's mediation, under the names of its result.
_MEDIATION_WORDS = {
    "d0": "Indirect, control",
    "d1": "Indirect, treated",
    "d_avg": "Indirect, average",
    "z0": "Direct, control",
    "z1": "Direct, treated",
    "z_avg": "Direct, average",
    "n0": "Proportion mediated, control",
    "n1": "Proportion mediated, treated",
    "n_avg": "Proportion mediated, average",
    "tau": "Total",
}
_LIMIT_WORDS = {"low": "lower limit", "high": "upper limit"}


def number_name(stage: str, name: str) -> str:
    """In words, with the category where mediation gives only its number."""
    code, *rest = name.split(SEPARATOR)
    if stage in ("coefficients", "covariance") and rest:
        model = "" if code == "model" else f"{code.capitalize()} model: "
        return model + (" with " if stage == "covariance" else SEPARATOR).join(rest)
    if rest and stage == "limits":
        rest[-1] = _LIMIT_WORDS.get(rest[-1], rest[-1])
    if code not in _MEDIATION_WORDS:
        scale = [part.replace("_ratio", " ratio") for part in rest[:1]]
        return ", ".join([effect_name(code), *scale, *rest[1:]])
    rest = [f"category {part}" if part.isdecimal() else part for part in rest]
    return ", ".join([f"{_MEDIATION_WORDS[code]} ({code})", *rest])
