"""Workers run the client's version of the user's code, or else none."""

import importlib
import shutil
import sys

import pytest

import hermsim as hs
from hermsim.running import delivery, sources
from tests.workflow.test_own_modules import LAYOUTS, numbered, study_in


@pytest.fixture
def lab(tmp_path):
    (lab := tmp_path / "lab").mkdir()
    return lab


@pytest.fixture
def before_delivery(monkeypatch):
    """Takes an action for the moment when the client has read the files, and no worker has."""

    def arrange(action):
        delivered = delivery.delivered

        def late(*arguments):
            action()
            return delivered(*arguments)

        monkeypatch.setattr(delivery, "delivered", late)

    return arrange


@pytest.fixture
def import_own(lab, monkeypatch):
    """Writes modules, and imports the first as a notebook would."""
    monkeypatch.syspath_prepend(lab)

    def write_and_import(**texts):
        for name, text in texts.items():
            (lab / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        return importlib.import_module(next(iter(texts)))

    yield write_and_import
    for file in lab.glob("*.py"):
        sys.modules.pop(file.stem, None)


def value_on(client, study):
    if callable(study):
        study = hs.Study(hs.Hermite(1, 0.7), grid={"steps": 8}, record={"statistics": [study]})
    return hs.run(study, client=client, progress=False)["statistic"].values.item()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_workers_that_lack_the_files_get_a_copy(layout, lab, client, before_delivery):
    before_delivery(lambda: shutil.rmtree(lab))
    assert value_on(client, numbered(lab, layout, "3")) == 3


def test_a_data_file_that_a_module_names_goes_along(lab, client, before_delivery):
    text = "import pathlib\nC = float((pathlib.Path(__file__).parent / 'c.txt').read_text())\n"
    files = {"reads.py": text + "def f(path): return C", "c.txt": "4"}
    before_delivery(lambda: shutil.rmtree(lab))
    assert value_on(client, study_in(lab, "reads:f", files)) == 4


@pytest.mark.parametrize(
    "text",
    [
        "from .places import DATA",
        "from importlib import resources\nDATA = resources.files(__package__) / 'data'",
    ],
    ids=["from another module", "from resources"],
)
def test_a_path_into_a_package_leads_into_its_copy(text, lab, client, before_delivery):
    files = {
        "homed/__init__.py": "",
        "homed/places.py": "import pathlib\nDATA = pathlib.Path(__file__).parent / 'data'",
        "homed/stats.py": text + "\nC = DATA / 'c.txt'\ndef f(path): return float(C.read_text())",
        "homed/data/c.txt": "4",
    }
    # With other code in the client's folder, the workers take a copy.
    before_delivery(lambda: (lab / "homed" / "__init__.py").write_text("# edited"))
    assert value_on(client, study_in(lab, "homed.stats:f", files)) == 4


def test_workers_that_read_other_data_than_the_client_are_reported(lab, client, before_delivery):
    text = "import pathlib\ndef f(path): return len([*pathlib.Path(__file__).parent.glob('*.csv')])"
    study = study_in(lab, "lists:f", {"lists.py": text, "a.csv": "", "b.csv": ""})
    assert value_on(client, study) == 2  # these workers see the folder
    (lab / "lists.py").write_text(text + " + 1")
    before_delivery(lambda: (lab / "lists.py").unlink())
    with pytest.warns(hs.HermsimWarning, match="may be wrong.* gives 3 where the store has 1"):
        value_on(client, study)


@pytest.mark.parametrize(
    ("installed", "most_compared", "is_refused"),
    [("7", 1000, False), ("8", 1000, True), ("7", 0, False), ("77", 0, True)],
)
def test_the_data_of_a_package_that_is_too_large_is_compared(
    installed, most_compared, is_refused, lab, client, before_delivery, monkeypatch
):
    monkeypatch.setattr(sources, "MOST_BYTES", 100)
    monkeypatch.setattr(sources, "_MOST_COMPARED_BYTES", most_compared)
    text = "import pathlib\nC = pathlib.Path(__file__).with_name('c')\n"
    text += "def f(path): return float(C.read_text())"
    # The workers would take an earlier case's folder for an installation.
    name = f"bulky_{installed}_{most_compared}"
    files = {f"{name}/__init__.py": text, f"{name}/c": "7", f"{name}/notes": "x" * 200}
    study = study_in(lab, f"{name}:f", files)

    def install():
        (lab / name / "__init__.py").write_text(text)
        (lab / name / "c").write_text(installed)
        (lab / name / "notes").unlink()

    before_delivery(install)
    if is_refused:
        with pytest.raises(hs.RunError, match=f"version of {name}, which cannot be sent"):
            value_on(client, study)
    else:
        assert value_on(client, study) == 7


def test_hidden_files_and_other_files_stay_behind(lab, monkeypatch):
    monkeypatch.chdir(lab)  # what was imported from the working folder goes along too
    files = {"pack/__init__.py": "def f(path): return 1", "pack/table.csv": "", "pack/.env": ""}
    files |= {"pack/old.zarr/zarr.json": "", "unused.py": "", "notes.txt": ""}
    (module,) = sources.gather(study_in(lab, "pack:f", files)).own
    assert sorted(module.contents) == ["__init__.py", "table.csv"]


def test_an_edit_during_the_run_does_not_reach_the_workers(lab, client, before_delivery):
    before_delivery(lambda: (lab / "lent.py").write_text("C = 6"))
    assert value_on(client, numbered(lab, "late import", "5")) == 5


def test_a_workers_own_older_version_is_not_run(lab, tmp_path, client, import_own):
    def import_older(folder):
        sys.path.insert(0, folder)
        importlib.import_module("twice")
        sys.path.remove(folder)

    (tmp_path / "twice.py").write_text("def f(path): return 1")
    client.run(import_older, str(tmp_path))
    assert value_on(client, import_own(twice="def f(path): return 2").f) == 2


@pytest.mark.parametrize(
    "reading", ["stale_aid.C", "getattr(stale_aid, 'c'.upper())"], ids=["plain", "computed"]
)
def test_a_file_that_was_edited_since_its_import_is_refused(reading, lab, client, import_own):
    text = f"import stale_aid\ndef f(path): return {reading}"
    module = import_own(stale=text, stale_aid="C = 1")
    assert value_on(client, module.f) == 1
    (lab / "stale_aid.py").write_text("C = 2")
    with pytest.raises(hs.RunError, match=r"another version .*stale_aid\.C differs"):
        value_on(client, module.f)


def test_an_array_that_the_client_has_changed_is_refused(client, import_own):
    module = import_own(tuned="import numpy\nW = numpy.ones(2)\ndef f(path): return W.sum()")
    module.W[0] = 5
    with pytest.raises(hs.RunError, match=r"another version .*the data in W differs"):
        value_on(client, module.f)


def test_a_package_that_is_too_large_must_be_installed(lab, client, before_delivery, monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES", 100)
    study = study_in(lab, "big:f", {"big/__init__.py": "def f(path): return 7", "big/x": "x" * 200})
    assert value_on(client, study) == 7  # these workers see the folder
    (lab / "big" / "__init__.py").write_text("def f(path): return 8")
    before_delivery(lambda: shutil.rmtree(lab))
    with pytest.raises(hs.RunError, match="version of big, which cannot be sent"):
        value_on(client, study)


@pytest.mark.parametrize(
    "text",
    [
        "import rarelib\ndef f(path):\n    return path[-1]",
        "def f(path):\n    if path[-1] > 1e9:\n        import rarelib\n    return path[-1]",
    ],
    ids=["at the top", "in a rare branch"],
)
def test_a_missing_library_is_named_before_any_work(
    text, lab, tmp_path, store, client, monkeypatch
):
    (libraries := tmp_path / "site-packages").mkdir()
    (libraries / "rarelib.py").touch()
    monkeypatch.syspath_prepend(libraries)
    monkeypatch.delitem(sys.modules, "rarelib", raising=False)
    with pytest.raises(hs.RunError, match=r"cannot take part.*rarelib.*on every worker"):
        hs.run(study_in(lab, "needy:f", {"needy.py": text}), store, client, progress=False)
    assert not list(store.glob("*/c.*.*"))
