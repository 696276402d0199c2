import codecs
import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hermsim as hs
from hermsim.study.examples import examples
from hermsim_core.checks import InputError
from tests.workflow.support import command

CLEAN = """# Étude à 3 niveaux
title = "Café"
seed = 1
replicates = 1000

[process]
order = 2
hurst = [0.6, 0.7]

[grid]
steps = 64

[method]
name = "banded"
level = 10
"""
SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "two encodings": "# É\n".encode("cp1252") + CLEAN.encode(),
    "a Cyrillic comment": "# Проба\n".encode("cp1251") + CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "1e3": CLEAN.replace("1000", "1e3").encode(),
    "capital": CLEAN.replace("banded", "Banded").encode(),
}
RECORD = "level = 10\n[record]\n"
# A change to the clean file, and what the message must say.
BAD = [
    ("[0.6, 0.7]", "0.4", ["hurst = 0.4", "between 0.5 and 1"]),
    ("[0.6, 0.7]", "[0.6, nan]", ["hurst = nan", "finite"]),
    ("[0.6, 0.7]", "[]", ["hurst = []", "at least one"]),
    ("[0.6, 0.7]", "[0.6, 0.60]", ["hurst", "repeats 0.6"]),
    ("[0.6, 0.7]", "0,7", ["hurst = 0,7", "decimal comma"]),
    ("[0.6, 0.7]", "[0,6, 0,7]", ["hurst", "decimal comma"]),
    ("[0.6, 0.7]", '"0,7"', ["hurst = '0,7'", "decimal comma"]),
    ("[0.6, 0.7]", str([0.6 + n / 10**6 for n in range(100_001)]).replace(" 0.", "0."), ["limit"]),
    ("hurst =", "hurts =", ["hurts", "Did you mean 'hurst'"]),
    ("[grid]", "[gird]", ["gird", "Did you mean 'grid'"]),
    ("banded", "bandet", ["bandet", "Did you mean 'banded'"]),
    ("order = 2", "order = 17", ["order = 17", "1 to 16"]),
    ("order = 2", "order = 2.5", ["order = 2.5", "whole number"]),
    ("order = 2", "order = true", ["order = True", "not a number"]),
    ("order = 2\nhurst =", "h =", ["h = (0.6, 0.7)", "sums to 1.3", "Raise"]),
    ("level = 10", "level = 41", ["level = 41", "0 to 40"]),
    ("level = 10", "level = 30\nepsilon = 0.9", ["epsilon = 0.9", "4,096"]),
    ("level = 10", "level = 10\nseed = 2", ["seed = 2", "at the top"]),
    ("steps = 64", "steps = 1e12", ["steps", "68,719,476,736"]),
    ("steps = 64", "steps = 2^10", ["steps = 2^10", "1024"]),
    ("steps = 64", "steps = [64, 128]", ["sweeps its grid", "needs estimators or statistics"]),
    ("steps = 64", "t_max = inf", ["t_max = inf", "finite"]),
    ("1000", "0", ["replicates = 0", "from 1"]),
    ("seed = 1", "seed = -1", ["seed = -1", "from 0"]),
    ("level = 10", RECORD + 'estimators = ["whitle"]', ["Did you mean 'whittle'"]),
    ("level = 10", RECORD + 'estimators = ["whittle"]\nsizes = [128]', ["sizes", "128"]),
    ("level = 10", RECORD + 'estimators = ["dfa"]', ["too short", "128"]),
    ("level = 10", RECORD + 'estimators = ["absent:f"]', ["absent:f", "cannot be imported"]),
    ("level = 10", RECORD + "paths = false", ["paths = false", "needs estimators"]),
    ("steps = 64", 'steps = 6e10\n[record]\nestimators = ["whittle"]', ["steps", "memory"]),
    ("seed = 1", "#" * 10**6, ["larger than the limit"]),
]


@pytest.mark.parametrize("kind", SAVED_AS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(kind, tmp_path):
    (path := tmp_path / "study.toml").write_bytes(SAVED_AS[kind])
    assert hs.Study.from_toml(path) == hs.Study(
        {"order": 2, "hurst": [0.6, 0.7]},
        grid={"steps": 64},
        method=hs.Banded(10),
        replicates=1000,
        seed=1,
        title="Café",
    )


def test_a_title_in_an_unknown_code_page_is_warned_of(tmp_path):
    text = CLEAN.replace("Café", "Проба")
    (path := tmp_path / "study.toml").write_bytes(text.encode("cp1251", "ignore"))
    with pytest.warns(hs.HermsimWarning, match="Save it as UTF-8"):
        assert hs.Study.from_toml(path).replicates == 1000


def test_a_code_page_that_breaks_the_file_is_named_as_the_cause(tmp_path):
    text = CLEAN.replace("Café", "表A")  # the first letter's second byte is a backslash
    (path := tmp_path / "study.toml").write_bytes(text.encode("cp932", "ignore"))
    with pytest.raises(ValueError, match=r"code page.*Save it as UTF-8"):
        hs.Study.from_toml(path)


def test_a_windows_path_in_a_comment_does_not_hide_another_fault(tmp_path):
    text = "# from C:\\José\\data\n" + CLEAN.replace("[0.6, 0.7]", "0,7")
    (path := tmp_path / "study.toml").write_bytes(text.encode("cp1252"))
    with pytest.raises(ValueError, match="decimal comma"):
        hs.Study.from_toml(path)


@pytest.mark.parametrize(("old", "new", "words"), BAD, ids=[new[:40] for _, new, _ in BAD])
def test_bad_input_is_explained_and_nothing_is_written(old, new, words, tmp_path, store):
    (path := tmp_path / "study.toml").write_text(CLEAN.replace(old, new), "utf-8")
    result = command("run", path, "--store", store)
    assert (result.exit_code, result.stdout) == (2, "")
    assert [word for word in words if word not in result.stderr] == []
    assert len(result.stderr) < 600
    with pytest.raises(ValueError, match=r"\."):
        hs.run(path, store)
    assert not store.exists()


def test_a_sweep_past_the_limit_is_refused():
    process = {"order": range(1, 11), "hurst": [0.6 + n / 10**5 for n in range(10_001)]}
    with pytest.raises(ValueError, match="100,010 points, and the limit is 100,000"):
        hs.Study(process)


@settings(max_examples=300)
@given(
    st.sampled_from(["1000", "2\n", "[0.6, 0.7]", "64", '"banded"', "10\n", '"Café"']),
    st.sampled_from(["[]", "{}", "[[]]", "[{}]", "1979-05-27", "-0.0", "1e400", '""', "[1, [2]]"])
    | st.text(max_size=8)
    | st.integers().map(str)
    | st.floats().map(str),
)
def test_any_value_gives_a_study_or_a_clear_error(tmp_path, old, new):
    (path := tmp_path / "study.toml").write_text(CLEAN.replace(old.strip(), new), "utf-8")
    with contextlib.suppress(InputError):
        study = hs.Study.from_toml(path)
        assert hs.Study.from_dict(study.to_dict()) == study


def test_several_methods_make_a_dimension():
    tables = [{"name": "projection", "level": [8, 9]}, {"name": "banded", "level": [8, 9]}]
    process = {"h": [[0.8, 0.9], [0.9, 0.9, 0.95]]}
    assert hs.Study(process, method=tables).dims == {
        "h": ["0.8, 0.9", "0.9, 0.9, 0.95"],
        "method": ["projection", "banded"],
        "level": [8, 9],
    }
    assert hs.Study(hs.Hermite(2, 0.7), method=["compensated", tables[0]]).dims == {
        "method": ["compensated", "projection(level=8)", "projection(level=9)"]
    }


@pytest.mark.parametrize("name", examples())
def test_ready_made_studies_can_be_printed_and_sized(name, tmp_path, store):
    (path := tmp_path / "copy.toml").write_text(command("studies", name).stdout)
    assert name in command("studies").stdout
    result = command("run", path, "--store", store, "--dry-run")
    assert result.exit_code == 0
    assert all(word in result.stdout for word in ("points", "tasks", "store size", "memory per"))
    assert not store.exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a." * 200_000 + "a = 1", "dotted key of more than 32 parts on line 18"),
        ("[" + "a . " * 100_000 + "a]", "dotted key"),
        ("x = {" + "\"#\".'='." * 50_000 + "a = 1}", "dotted key"),
        ("x = " + "[" * 5000 + "]" * 5000, "nested more than 32 deep"),
        ("x = " + "{a = " * 5000 + "1" + "}" * 5000, "nested more than 32 deep"),
        ("x = " + ("{" + "a." * 30 + "a = ") * 100 + "1" + "}" * 100, "nested more than 32 deep"),
        ("x = " + "9" * 5000, "thousands of digits"),
    ],
    ids=["key", "heading", "quoted key", "lists", "tables", "keys in tables", "number"],
)
def test_what_is_too_deep_or_too_long_is_named(line, words, tmp_path):
    (path := tmp_path / "study.toml").write_text(f'{CLEAN}y = """\n"""\n{line}\n', "utf-8")
    with pytest.raises(InputError, match=words):
        hs.Study.from_toml(path)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_in_text_and_comments_are_no_key(quote, tmp_path):
    dotted = "a." * 100
    text = CLEAN.replace('"Café"', f"{quote}{dotted}{quote}  # it's {dotted}")
    (path := tmp_path / "study.toml").write_text(text, "utf-8")
    assert hs.Study.from_toml(path).title == dotted
