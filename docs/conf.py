"""Sphinx's settings for the manual. `make docs` builds it."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import pymed

project = "pymed"
release = pymed.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# In a docstring, `name` links to that function or class if there is one.
default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
# The docstrings give the types in words.
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"pymed {release}"
html_show_copyright = False
html_math_renderer = "mathml"


def _write_mathml(translator: HTML5Translator, formula: nodes.Element) -> None:
    is_block = isinstance(formula, nodes.math_block)
    mathml = convert(formula.astext(), display="block" if is_block else "inline")
    translator.body.append(f"<p>{mathml}</p>" if is_block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    # Browsers draw MathML themselves, so the site needs no script from the network.
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
