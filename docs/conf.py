"""The manual's site. `make docs` builds it, and needs no network."""

import os
import re
import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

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
nb_merge_streams = True
autodoc_typehints = "none"
numpydoc_show_class_members = False

# Sphinx reads only what lies in its own folder.
shutil.rmtree(HERE / "notebooks", ignore_errors=True)
(HERE / "notebooks").mkdir()
for notebook in (HERE.parent / "notebooks").glob("*.ipynb"):
    text = re.sub(r"\]\(\.\./docs/", "](../", notebook.read_text("utf-8"))
    (HERE / "notebooks" / notebook.name).write_text(text, "utf-8")

# These pages are run as notebooks while the site is built, so each example shows its true output.
RUN_PAGES = ("index", "tutorial", "recipes")
NOTEBOOK_HEADER = """---
file_format: mystnb
kernelspec: {name: python3, display_name: Python}
mystnb:
  execution_mode: force
  execution_in_temp: true
  execution_raise_on_error: true
  execution_show_tb: true
  execution_timeout: 600
---
"""
# The pages' kernel and their shell commands must be those of this Python.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def make_notebook(app: Sphinx, page: str, source: list[str]) -> None:
    """Turn a page's plain blocks of code into cells. The file stays readable on its own."""
    if page not in RUN_PAGES:
        return
    text = re.sub(r"^```python$", "```{code-cell} python", source[0], flags=re.M)
    # A shell block is shown as it is, and is run by a cell of which only the output is shown.
    hidden_cell = "```{code-cell} python\n:tags: [remove-input]\n%%sh -e\nexec 2>&1\n"
    text = re.sub(r"^```sh\n(.*?^```\n)", rf"\g<0>\n{hidden_cell}\1", text, flags=re.M | re.S)
    source[0] = NOTEBOOK_HEADER + text


def setup(app: Sphinx) -> None:
    app.connect("source-read", make_notebook)
