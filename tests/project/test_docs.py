import inspect
import json
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString

import hermsim as hs
import hermsim_core
from tests.workflow.support import ROOT, with_scripts

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


# The examples of the other pages are run when the site is built.
PAGES_TO_RUN = [
    page
    for page in PAGES
    if blocks(page, "(?:sh|python)") and page.stem not in ("index", "tutorial", "recipes")
]


@pytest.mark.heavy("the docs' snippets")
@pytest.mark.parametrize("page", PAGES_TO_RUN, ids=lambda page: page.name)
def test_the_snippets_run(page, tmp_path):
    shutil.copytree(ROOT / "notebooks" / "data", tmp_path / "notebooks" / "data")
    for text in blocks(page, "toml"):
        (tmp_path / text.splitlines()[0].removeprefix("# ")).write_text(text)
    for interpreter, language in ((["sh", "-e"], "sh"), ([sys.executable], "python")):
        if script := "\n".join(blocks(page, language)):
            environment = with_scripts(MPLBACKEND="agg")
            subprocess.run([*interpreter, "-c", script], cwd=tmp_path, env=environment, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]


PUBLIC = {name: getattr(hs, name) for name in hs.__all__ if name not in ("plot", "__version__")}
PUBLIC |= {f"plot.{name}": getattr(hs.plot, name) for name in hs.plot.__all__}
PUBLIC["sample"] = hermsim_core.sample


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_in_the_reference_with_its_parameters_and_an_example(name):
    value = PUBLIC[name]
    assert f"   {name}\n" in (ROOT / "docs" / "api.rst").read_text("utf-8")
    sections = NumpyDocString(inspect.getdoc(value))
    assert any(line.startswith(">>>") for line in sections["Examples"])
    assert sections["Returns"] or inspect.isclass(value)
    if not inspect.isclass(value) or not issubclass(value, Exception):
        listed = sections["Parameters"] + sections["Attributes"]
        described = {word.strip("*\\ ") for each in listed for word in each.name.split(",")}
        assert set(inspect.signature(value).parameters) <= described


def test_the_notebook_on_the_nile_holds_the_readings_of_the_data_file():
    notebook = json.loads((ROOT / "notebooks" / "11_nile_minima.ipynb").read_text("utf-8"))
    code = "".join(line for cell in notebook["cells"] for line in cell["source"])
    (readings,) = re.findall(r'readings = """(.*?)"""', code, re.S)
    table = pd.read_csv(ROOT / "notebooks" / "data" / "nile_minima.csv", comment="#")
    assert [int(level) for level in readings.split()] == table["level"].tolist()
