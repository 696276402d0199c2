"""The usual job, from a cell in a real Jupyter kernel to the page that pdflatex makes of it."""

import re
import subprocess

import nbformat
import pytest
from nbclient import NotebookClient

import hermsim as hs
from tests.workflow.support import with_scripts

pytestmark = pytest.mark.heavy("a Jupyter kernel and pdflatex")

CELLS = {
    "estimator": """
import numpy as np
from scipy import special

import hermsim as hs

def my_rate(path, hurst):
    return (np.mean(path**2) / (hurst * special.gamma(2 * hurst))) ** (-0.5 / hurst)
""",
    "study": """
study = hs.Study(
    process={"order": 2, "hurst": [0.6, 0.75, 0.9]},
    grid={"t_max": [10, 50, 200], "dt": [0.1, 0.01]},
    model=hs.OrnsteinUhlenbeck(rate=2.0),
    record={"statistics": [{"name": my_rate, "truth": "rate"}]},
    method="lattice", replicates=40, seed=1,
)
study
""",
    "table": """
results = hs.run(study)
table = hs.table(results, "rmse", rows="hurst", columns=["dt", "t_max"])
table
""",
    "latex": """
table.to_latex("plain.tex")
choices = {"headings": {"dt": "Δ"}, "caption": "The error of θ at order 2"}
hs.table(results, "rmse", "hurst", ["dt", "t_max"], **choices).to_latex("greek.tex");
""",
    "rate": 'hs.rate(results, over="t_max", measure="rmse")',
    "report": 'report = hs.report(results); report.save("report.html"); report',
    "store": 'hs.run(study, "a.zarr", overwrite=True);',
}
PAPER = r"""
\documentclass{article}\usepackage{booktabs}
\begin{document}\input{plain}\input{greek}\end{document}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebook")


@pytest.fixture(scope="module")
def shown(folder):
    """Run the cells, and give the HTML of each one's value."""
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    NotebookClient(notebook, timeout=300).execute(cwd=str(folder), env=with_scripts())
    return {
        name: output.data["text/html"]
        for name, cell in zip(CELLS, notebook.cells, strict=True)
        for output in cell.outputs
        if output.output_type == "execute_result"
    }


@pytest.fixture(scope="module")
def figures(shown, folder):
    """The text of each cell of the table, from the store that the notebook left."""
    table = hs.table(folder / "a.zarr", "rmse", rows="hurst", columns=["dt", "t_max"])
    texts = table.to_pandas("text")
    assert texts.shape == (3, 6)
    return texts.to_numpy().ravel().tolist()


def test_the_notebook_shows_the_study_the_table_and_the_report(shown, figures, folder):
    assert "10, 50, 200" in shown["study"]
    assert "rate_error" in shown["rate"]
    page = (folder / "report.html").read_text("utf-8")
    for markup in (shown["table"], shown["report"], page):
        text = re.sub("<[^>]*>", "", markup)
        assert [figure for figure in figures if figure not in text] == []


def test_pdflatex_prints_the_table_with_its_greek_letters(figures, folder):
    (folder / "paper.tex").write_text(PAPER)
    arguments = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=folder, encoding="utf-8")
    # The Greek capital of TeX's fonts is read back as the sign for an increment.
    text = "".join(text.split()).replace("\N{INCREMENT}", "Δ")
    assert "Δ=0.01" in text
    assert "Theerrorofθatorder2" in text
    for figure in figures:
        value, _ = figure.split(" ± ")
        assert text.count(value) >= 2
