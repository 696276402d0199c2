import re
import tomllib

import hermsim as hs
from tests.workflow.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_has_the_projects_dependencies():
    listed = re.findall(r"^  - (\S+>=\S+)$", (ROOT / "environment.yml").read_text(), re.M)
    # Under their plain names, conda's dask and matplotlib bring Arrow and Qt along.
    listed = [re.sub("-(core|base)>=", ">=", each) for each in listed]
    assert listed == [f"python{PROJECT['requires-python']}", *PROJECT["dependencies"]]


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {hs.__version__}\n" in (ROOT / "CITATION.cff").read_text()
