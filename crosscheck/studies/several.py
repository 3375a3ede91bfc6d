"""The true effects through each of several mediators, from a design's own equations.

The design is run on a fixed quasi-random sample, whose ranks are the same under every intervention.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from crosscheck.studies.equation import Array, Equation

# With this many points, a true risk is right to about 1e-5.
POINTS = 2**18
# E[Y] under an exposure, a source for each mediator, and whether those are drawn independently.
Mean = Callable[[int, tuple[int, ...], bool], Any]
# How a scale compares two means.
Contrast = Callable[[Any, Any], Any]


def fixed_ranks(names: Sequence[str]) -> Mapping[str, Array]:
    from scipy.stats import qmc

    points = qmc.Sobol(len(names), seed=1).random(POINTS)
    return dict(zip(names, points.T.clip(1e-9, 1 - 1e-9), strict=True))


def intervened_means(
    *,
    covariates: Sequence[Equation],
    fixed: Mapping[str, Array],
    exposures: Sequence[Mapping[str, Any]],
    mediators: Sequence[Equation],
    outcome: Equation,
    scale: str,
) -> Mean:
    """`fixed` holds the covariates that are not averaged over.

    To be drawn independently, each mediator gets its own copy of the hidden variables.
    """
    hidden = [own for own in covariates if own.is_hidden]
    copies = [f"{own.name} for {mediator.name}" for mediator in mediators for own in hidden]
    ranks = fixed_ranks([*(own.name for own in (*covariates, *mediators)), *copies])
    background: dict[str, Array] = {}
    for own in covariates:
        background[own.name] = own.quantile(background, ranks[own.name])

    @cache
    def mean(exposure: int, sources: tuple[int, ...], apart: bool) -> Array:
        values = {**background, **fixed}
        for mediator, source in zip(mediators, sources, strict=True):
            given = {**values, **exposures[source]}
            for own in hidden if apart else ():
                given[own.name] = own.quantile(given, ranks[f"{own.name} for {mediator.name}"])
            values[mediator.name] = mediator.quantile(given, ranks[mediator.name])
        return outcome.means({**values, **exposures[exposure]}, scale).mean(axis=1)

    return mean


def path_effects(
    names: Sequence[str], in_sequence: bool, mean: Mean, contrast: Contrast, is_ratio: bool
) -> dict[str, Any]:
    """By labels such as "indirect m1". The exposure 0 is the control, and 1 the treatment.

    In a sequence, the earlier mediators keep their untreated sources while one changes its own
    (VanderWeele and Vansteelandt 2014). In parallel it is the later ones that do (Vansteelandt and
    Daniel 2017).
    """
    count, effects = len(names), {}
    for place, name in enumerate(names):
        earlier, later = (int(not in_sequence),) * place, (int(in_sequence),) * (count - place - 1)
        top, bottom = (mean(1, (*earlier, own, *later), not in_sequence) for own in (1, 0))
        effects[f"indirect {name}"] = contrast(top, bottom)
    if not in_sequence:
        joint, independent = (
            contrast(mean(1, (1,) * count, apart), mean(1, (0,) * count, apart))
            for apart in (False, True)
        )
        effects["dependence"] = joint / independent if is_ratio else joint - independent
    return effects
