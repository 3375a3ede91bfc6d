"""Where R's `mediate` is wrong, or gives what the analyst probably did not want."""

from pymed.analyses import exposure as exposures
from pymed.analyses.suspicions import suspicions
from pymed.data.columns import Factor
from pymed.formulas.expression import Name, deparse, names_in
from pymed.models.counts import poisson_misfit
from pymed.rcompat.fits.glm import Glm
from pymed.rcompat.fits.polr import Polr
from pymed.rcompat.mediation.pair import Pair


def doubts_shared_with_r(pair: Pair, uses_model_variance: bool) -> list[str]:
    """Where R's numbers, and so these, are probably not what the analyst wants."""
    table, moving = pair.table, [pair.treat, pair.mediator]
    doubts = exposures.unseen_values(table, pair.treat, pair.values, pair.at)
    if doubts and pair.values == (0, 1) and doubts[0].startswith(pair.treat):
        doubts[0] += " As in R, control_value is 0 and treat_value is 1 unless you give others."
    grouping = {name for model in pair.models for name in model.design.formula.grouping_names}
    analysed = {name: column for name, column in table.items() if name not in grouping}
    doubts += suspicions(analysed, moving, names_in(pair.outcome_model.design.formula.response))
    for role, model in zip(("mediator", "outcome"), pair.models, strict=True):
        if not isinstance(model, Glm) or model.glm_family.family != "poisson":
            continue
        ratio = poisson_misfit(model.response.values, model.mean, model.prior)
        if ratio is not None and uses_model_variance:
            doubts.append(
                f"In the {role} model the variance is {ratio:.2g} times the mean, so these limits, "
                "like R's, are wrong. Use robustSE=True or boot=True."
            )
    return doubts


def faults_of_r(pair: Pair, boot: bool) -> list[str]:
    """Where R's mediate stops or is wrong. pymed gives the right answer in each case."""
    faults, modelled = [], pair.mediator_model.design.formula.response
    for model in pair.models:
        formula = model.design.formula
        bare = {n.name for n in (formula.response, *formula.variables) if isinstance(n, Name)}
        response = [] if formula.follow_up else [formula.response]
        for node in (*response, *formula.variables):
            names, text = set(names_in(node)), deparse(node)
            moves = names & {pair.treat, pair.mediator} and node != formula.response
            if boot and names - bare:
                faults.append(f"its bootstrap cannot find the variable in {text}, and stops")
            elif not boot and moves and not isinstance(node, Name) and node != modelled:
                faults.append(f"its quasi-Bayes draws leave {text} at the observed values")
        if formula.offsets:
            faults.append("its bootstrap stops on offset()" if boot else "it leaves out offset()")
    treat, mediator = (pair.mediator_model.design.table[n] for n in (pair.treat, pair.mediator))
    if not boot and isinstance(treat, Factor) and treat.ordered:
        faults.append("its quasi-Bayes draws lose an ordered exposure's contrasts")
    if not boot and isinstance(pair.mediator_model, Polr):
        faults.append("it stops on an ordinal mediator under quasi-Bayes")
    if isinstance(mediator, Factor) and pair.mediator_model.family.kind == "binary":
        faults.append("it mishandles a two-level factor as mediator")
    return list(dict.fromkeys(faults))
