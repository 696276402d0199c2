"""Programs that were written against a release keep working, and give the same numbers."""

import base64
import inspect
import pickle

import numpy as np
import pytest

import hermsim as hs
from tests.release import surface
from tests.release.surface import pinned


def accepts_the_same_calls(old, new):
    """Whether every call that suited the parameters `old` means the same under `new`."""
    # A parameter that had to be given may gain a default.
    required = {name for name, _, default in old if default == repr(inspect.Parameter.empty)}
    new = [
        [*each[:2], repr(inspect.Parameter.empty)] if each[0] in required else each for each in new
    ]
    positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
    added = [each for each in new if each not in old]
    return (
        new[: len(positional)] == positional
        and all(each in new for each in old)
        and all(default != repr(inspect.Parameter.empty) for _, _, default in added)
    )


def test_the_comparison_of_signatures_sees_a_break():
    first, second = (["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "POSITIONAL_OR_KEYWORD", "2"])
    assert accepts_the_same_calls([first], [first, second])
    assert not accepts_the_same_calls([first], [second, first])
    assert not accepts_the_same_calls([first], [[*first[:2], "3"]])


def test_names_and_signatures():
    now = surface.names()
    # `fit` has more threads by default than it had, which changes no result. See test_fit.py.
    now["hermsim.fit"] = [
        [name, kind, "1" if name == "workers" else default]
        for name, kind, default in now["hermsim.fit"]
    ]
    assert [name for name, _ in pinned("names") if name not in now] == []
    assert [
        name for name, old in pinned("names") if not accepts_the_same_calls(old, now[name])
    ] == []


def test_command_options():
    now = surface.options()
    assert [flag for flag, old in pinned("options") if now.get(flag) != old] == []


@pytest.mark.parametrize(("expression", "text"), pinned("pickles"), ids=lambda text: text[:30])
def test_pickles_load(expression, text):
    loaded = pickle.loads(base64.b64decode(text))
    fresh = eval(expression, surface.SCOPE)
    assert type(loaded) is type(fresh)
    assert repr(loaded) == repr(fresh)
    assert repr(pickle.loads(pickle.dumps(loaded))) == repr(fresh)


@pytest.mark.parametrize(
    ("expression", "text"),
    [pair for pair in pinned("pickles") if "np.std" in pair[0]],
    ids=lambda text: text[:30],
)
def test_a_pickled_study_runs(expression, text, tmp_path):
    options = {"shard": (0, 1), "progress": False}
    loaded = hs.run(pickle.loads(base64.b64decode(text)), tmp_path / "loaded", **options)
    fresh = hs.run(eval(expression, surface.SCOPE), tmp_path / "fresh", **options)
    assert loaded["estimate"].notnull().all()
    assert loaded["estimate"].equals(fresh["estimate"])


@pytest.mark.parametrize(("call", "values"), pinned("values"), ids=lambda call: str(call)[:90])
def test_values(call, values):
    np.testing.assert_allclose(surface.value_of(call).ravel(), values, rtol=1e-6, atol=1e-6)
