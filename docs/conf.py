"""The website: sphinx-build docs build/site. Its pages are the Markdown files as they stand."""

import sys
from pathlib import Path

import lsfd_opt

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "lsfd-opt"
author = "The lsfd-opt contributors"
release = lsfd_opt.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # So that a built site shows its formulas without a network.
    "api_links",
    "plain_docstrings",
    "source_pages",
]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks hold their outputs, and the tests run them.
highlight_language = "none"
smartquotes_action = "D"  # Only dashes: a reader copies quoted names such as "max-min".

default_role = "code"  # Docstrings put names in single backticks.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # Docstrings give shapes and units, which say more.
# In this style, one line of a docstring may describe several names.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"lsfd-opt {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = False
