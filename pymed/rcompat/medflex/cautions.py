"""Where medflex goes wrong in `neModel`. The tests show each of these in a live R."""

from collections.abc import Collection, Iterator

import numpy as np

from pymed.common.errors import PymedError, listed
from pymed.data.columns import Factor, two_values
from pymed.estimators.natural_effect_model import NaturalEffectModel
from pymed.formulas.expression import Name, deparse
from pymed.models.registry import FAMILIES
from pymed.rcompat.fits.fitted import Fitted
from pymed.rcompat.medflex.assembly import MedflexModel
from pymed.rcompat.medflex.expansion import modelled_exposure
from pymed.rcompat.medflex.working import family_of, mean_weight

# A variance that is off by this share moves an indirect effect by about as much.
_HARMLESS_SHARE = 0.02
_SAME_ANSWER = 1e-6


def about_medflex(
    asked: MedflexModel, estimator: NaturalEffectModel, ignored: Collection[str]
) -> Iterator[str]:
    if ignored:
        yield (
            f"neModel ignores {listed(ignored)}, as medflex does without a word. For weights or a "
            "subgroup, use pymed.natural_effects with sampling=Survey(weights=, domain=)."
        )
    if asked.mediators != asked.expanded._mediators:
        yield (
            f"medflex stops here, because it takes {listed(asked.expanded._mediators)} for a "
            "mediator, by its place in the formula, and the model adjusts for that. These effects "
            f"are those through {listed(asked.mediators)}."
        )
    yield from _about_the_exposure(asked, estimator)
    yield from _about_the_response(asked.fits[0])
    if not asked.fits[0].frame.chosen.all():
        yield (
            "medflex stops or gives another answer here, because it expands all the rows, whatever "
            "the working model's subset. These effects are those in the subset."
        )
    if any(np.ptp(fitted.prior) > 0 for fitted in asked.fits):
        yield (
            "As in medflex, a working model's weights serve only to fit it, and the natural effect "
            "model counts every row alike. If they are sampling weights, these are not the "
            "population's effects. Use pymed.natural_effects with sampling=Survey(weights=)."
        )
    for fitted in asked.fits[0 if asked.is_weighting else 1 :]:
        yield from _about_the_variance(fitted)


def _about_the_exposure(asked: MedflexModel, estimator: NaturalEffectModel) -> Iterator[str]:
    name = asked.exposure
    column = modelled_exposure(name, asked.fits[0])
    if isinstance(column, Factor):
        if column.ordered:
            yield (
                f"medflex gives another answer here, because it keeps the order of {name!r} in "
                "only one of its two copies. These effects are those of an unordered factor."
            )
    elif two_values(column) and not _is_same_if_continuous(asked, estimator):
        yield (
            f"medflex gives another answer here, because it treats the two numbers of {name!r} "
            f"as continuous. This one treats them as binary, as factor({name}) would."
        )


def _is_same_if_continuous(asked: MedflexModel, estimator: NaturalEffectModel) -> bool:
    """It is so under imputation with linear models, where any copies give the same line."""
    try:
        theirs, ours = asked.estimator(two_are_continuous=True).models[0], estimator.models[0]
    except PymedError:
        return False
    slopes = slice(ours.likelihood.slopes)
    return theirs.names == ours.names and np.allclose(
        theirs.coefficients[slopes], ours.coefficients[slopes], rtol=_SAME_ANSWER, atol=0
    )


def _about_the_response(working: Fitted) -> Iterator[str]:
    formula = working.design.formula
    name = formula.responses[0]
    column = working.design.table[name]
    if isinstance(formula.response, Name) or isinstance(column, Factor):
        return
    if not np.array_equal(column, working.response.values):
        yield (
            f"medflex stops or gives another answer here, because it takes {name!r} itself for "
            f"{deparse(formula.response)}. These effects are those with that as a column."
        )


def _about_the_variance(fitted: Fitted) -> Iterator[str]:
    if family_of(fitted) is not FAMILIES["linear"]:
        return
    start = "These are medflex's numbers, and they are biased: its weights take the variance of"
    response = listed(fitted.design.formula.responses)
    if fitted.function == "vglm":
        variance = fitted.spread**2
        if abs(variance - 1) > _HARMLESS_SHARE:
            yield f"{start} {response} as 1, where vglm finds {variance:.3g}. Fit it with glm."
    elif abs(mean_weight(fitted) - 1) > _HARMLESS_SHARE:
        yield (
            f"{start} {response} as {mean_weight(fitted):.3g} times what it is, because that is "
            "the mean of its model's weights. Divide those by their mean."
        )
