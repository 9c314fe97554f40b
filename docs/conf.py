"""Sphinx's settings: ``make docs``."""

import numba_bernstein

project, release = "numba-bernstein", numba_bernstein.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
templates_path, exclude_patterns = ["templates"], ["templates"]
autodoc_typehints = "none"
napoleon_use_rtype = False
html_theme, html_title = "pydata_sphinx_theme", project
html_theme_options = {
    "header_links_before_dropdown": 6,
    "footer_start": [],
    "footer_end": [],
    "secondary_sidebar_items": {"reference/*": ["page-toc"]},  # elsewhere code needs the width
}
html_sidebars = {page: [] for page in ("index", "first-solve", "first-dg", "examples")}
html_show_sourcelink = False
