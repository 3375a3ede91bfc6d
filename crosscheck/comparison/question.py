"""The roles of the columns in a comparison, and the formulas that the methods need for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import pymed
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from pymed.formulas.expression import Call, Name, Parser, deparse, names_in, quote_name
from pymed.formulas.formula import Formula, Term, parse_formula, term_label


@dataclass(frozen=True)
class Question:
    """The first three are columns. `covariates` are the terms that every model adjusts for."""

    outcome: str
    mediator: str
    exposure: str
    covariates: tuple[Term, ...]
    has_intercept: bool

    @property
    def columns(self) -> set[str]:
        adjusted = {name for term in self.covariates for name in _columns_of(term)}
        return {self.outcome, self.mediator, self.exposure, *adjusted}

    def formula(self, response: str, *columns: str, interaction: bool = False) -> str:
        """`response` on the given columns, crossed if they interact, and on the covariates."""
        operator = " * " if interaction else " + "
        terms = [operator.join(map(quote_name, columns)), *map(term_label, self.covariates)]
        if not self.has_intercept:
            terms.append("0")
        return f"{quote_name(response)} ~ {' + '.join(terms)}"


def _columns_of(term: Term) -> set[str]:
    return {name for variable in term for name in names_in(variable)}


def _sides(text: str, columns: Sequence[str]) -> tuple[str, str]:
    """The column that a name or a formula is about, and the formula's right side, if any."""
    left, _, right = (text, "", "") if text in columns else text.partition("~")
    return one_of("The column", left.strip().strip("`"), columns), right


def _formulas_in(text: str, outcome: str, columns: Sequence[str]) -> list[Formula]:
    """A text may be a column's name, a sum of terms, or several sums with commas between."""

    def formula(right_side: str) -> Formula:
        return parse_formula(f"{quote_name(outcome)} ~ {right_side}", columns)

    terms = quote_name(text) if text in columns else text.strip(" ,+")
    try:
        return [formula(terms)] if terms else []
    except pymed.FormulaError:
        if "," not in terms:
            raise
    listing = Parser(f"c({terms})").expression()
    assert isinstance(listing, Call)
    return [formula(deparse(argument)) for argument in listing.arguments]


def _is_covariate(term: Term, roles: set[str]) -> bool:
    names = _columns_of(term)
    is_plain = names <= roles and all(isinstance(variable, Name) for variable in term)
    if names & roles and not is_plain:
        raise CrosscheckError(
            f"Not every method can take the term {term_label(term)!r}. compare adds the exposure, "
            "the mediator and their interaction itself. For other terms in those two, use "
            "pymed.mediate. To transform one throughout, replace its column."
        )
    return not names & roles


def question_of(
    columns: Sequence[str], outcome: str, mediator: str, exposure: str, covariates: Sequence[str]
) -> Question:
    """`outcome` and `mediator` may be formulas, whose covariates then join the others."""
    outcome, outcome_terms = _sides(outcome, columns)
    mediator, mediator_terms = _sides(mediator, columns)
    exposure = one_of("The column", exposure.strip().strip("`"), columns)
    terms: list[Term] = []
    has_intercept = True
    for text in (outcome_terms, mediator_terms, *covariates):
        for formula in _formulas_in(text, outcome, columns):
            terms += [*formula.terms, *((offset,) for offset in formula.offsets)]
            has_intercept &= formula.intercept
    kept = [term for term in dict.fromkeys(terms) if _is_covariate(term, {exposure, mediator})]
    return Question(outcome, mediator, exposure, tuple(kept), has_intercept)
