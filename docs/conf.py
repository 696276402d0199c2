"""The manual's site. `make docs` builds it, and needs no network."""

import re
import shutil
from pathlib import Path

import hermsim

HERE = Path(__file__).parent

project = "hermsim"
author = "The hermsim developers"
release = hermsim.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "numpydoc",
    "sphinx_click",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]
exclude_patterns = ["_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = "hermsim"
html_show_copyright = False
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The notebooks hold their outputs. CI runs them apart, in a new environment.
nb_execution_mode = "off"
autodoc_typehints = "none"
numpydoc_show_class_members = False

# Sphinx reads only what lies in its own folder.
shutil.rmtree(HERE / "notebooks", ignore_errors=True)
(HERE / "notebooks").mkdir()
for notebook in (HERE.parent / "notebooks").glob("*.ipynb"):
    text = re.sub(r"\]\(\.\./docs/", "](../", notebook.read_text("utf-8"))
    (HERE / "notebooks" / notebook.name).write_text(text, "utf-8")
