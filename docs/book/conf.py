"""Sphinx settings for `make book`. scripts/build_book.py gathers the sources."""

from importlib.metadata import version as installed_version

project = html_title = "donorpool"
author = copyright = "The donorpool developers"
release = installed_version("donorpool")
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
include_patterns = ["*.md", "*.rst", "api/**", "docs/**", "data/README.md", "notebooks/executed/*"]
templates_path = ["templates"]
html_theme = "furo"
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["outputs.css"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3

autodoc_typehints = "signature"
autodoc_member_order = "bysource"
default_role = "code"
maximum_signature_line_length = 90
napoleon_use_ivar = True
