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
html_static_path = ["_static"]
html_css_files = ["wide.css"]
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


def with_output(shell_block: re.Match[str]) -> str:
    """A block of shell commands, and then a cell that runs them and shows only their output."""
    command = ["sh", "-e", "-c", shell_block[1]]
    run = f"subprocess.check_output({command!r}, stderr=subprocess.STDOUT, text=True)"
    cell = f"```{{code-cell}} python\n:tags: [remove-input]\nimport subprocess\nprint({run})\n```\n"
    return f"{shell_block[0]}\n{cell}"


def make_notebook(app: Sphinx, page: str, source: list[str]) -> None:
    """Turn a page's plain blocks of code into cells. The file stays readable on its own."""
    if page not in RUN_PAGES:
        return
    text = re.sub(r"^```python$", "```{code-cell} python", source[0], flags=re.M)
    text = re.sub(r"^```sh\n(.*?)^```\n", with_output, text, flags=re.M | re.S)
    source[0] = NOTEBOOK_HEADER + text


def setup(app: Sphinx) -> None:
    app.connect("source-read", make_notebook)
