import inspect
import re
import subprocess
import sys

import pytest

import hermsim as hs
from hermsim.cli import main
from tests.workflow.support import ROOT, with_scripts

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.heavy("the docs' snippets")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda page: page.name
)
def test_the_snippets_run(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / text.splitlines()[0].removeprefix("# ")).write_text(text)
    for interpreter, language in ((["sh", "-e"], "sh"), ([sys.executable], "python")):
        if script := "\n".join(blocks(page, language)):
            environment = with_scripts(MPLBACKEND="agg")
            subprocess.run([*interpreter, "-c", script], cwd=tmp_path, env=environment, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]


def test_the_reference_has_every_public_name_and_signature():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    public = {name: getattr(hs, name) for name in hs.__all__ if name not in ("plot", "__version__")}
    public |= {f"plot.{name}": getattr(hs.plot, name) for name in hs.plot.__all__}
    for name, value in public.items():
        if inspect.isfunction(value) or value in (hs.Study, hs.Hermite, hs.GeneralizedHermite):
            bare = [
                p.replace(annotation=p.empty) for p in inspect.signature(value).parameters.values()
            ]
            name += str(inspect.Signature(bare))
        assert f"`{name}`" in text


@pytest.mark.parametrize("name", main.commands)
def test_the_reference_has_every_option(name):
    text = (ROOT / "docs" / "command.md").read_text("utf-8")
    sections = dict(re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", text, re.S | re.M))
    section = sections[name] + sections["simulate"] * (name == "accuracy")
    flags = [flag for option in main.commands[name].params for flag in option.opts]
    assert [flag for flag in flags if flag[0] == "-" and not re.search(rf"{flag}\b", section)] == []
