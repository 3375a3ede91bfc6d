"""Every public name explains itself, and the examples in its docstring run."""

import doctest
import inspect
import re

import pytest

import crosscheck.testing
import pymed
from pymed import rcompat

MODULES = (
    pymed,
    pymed.io,
    pymed.marginal,
    pymed.sensitivity,
    rcompat,
    crosscheck,
    crosscheck.testing,
)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
METHODS = {
    f"{name}.{member}": method
    for name, public in PUBLIC.items()
    if inspect.isclass(public)
    for member, method in vars(public).items()
    if inspect.isfunction(method) and not member.startswith("_")
}
FUNCTIONS = {name: public for name, public in PUBLIC.items() if inspect.isfunction(public)}
# Users make these. The other classes are results or errors.
OPTIONS = {
    name: public for name, public in PUBLIC.items() if public.__module__ == pymed.Delta.__module__
}


def documented_parameters(public):
    section = re.search(
        r"^Parameters\n-+\n(.*?)(\n\n\w+\n-+\n|\Z)", inspect.getdoc(public), re.M | re.S
    )
    entries = re.findall(r"^(\S.*?)(?: :.*)?$", section[1] if section else "", re.M)
    return {name.lstrip("*") for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS | METHODS | OPTIONS)
def test_the_docstring_describes_each_parameter(name):
    public = (PUBLIC | METHODS)[name]
    assert documented_parameters(public) == set(inspect.signature(public).parameters) - {"self"}


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_the_docstring_says_what_is_returned(name):
    function = (FUNCTIONS | METHODS)[name]
    returns_something = function.__annotations__["return"] not in (None, "None")
    assert ("\nReturns\n" in inspect.getdoc(function)) == returns_something


@pytest.mark.filterwarnings("ignore::pymed.PymedWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run_and_print_what_they_show(name, tmp_path, monkeypatch, request):
    if re.search(r"crosscheck\.(record|migrate)\(", PUBLIC[name].__doc__):
        request.getfixturevalue("r_with")("MASS")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for examples in doctest.DocTestFinder().find(PUBLIC[name], globs={}):
        runner.run(examples)
    assert runner.tries > 0
    assert runner.failures == 0
