"""Overwriting a store: what is kept, what is left alone, and what a stop at any step leaves."""

import itertools
import os
import shutil

import numpy as np
import pytest
import xarray as xr

import hermsim as hs
from hermsim.running import tasks
from hermsim.running.execution import Execution
from hermsim.running.preparation import Options, PreparedRun
from hermsim.store import replacement
from hermsim.store.folder import WORK
from hermsim.store.layout import Block
from hermsim.store.location import Location
from hermsim.store.opening import open_store
from tests.workflow.services import use_endpoint
from tests.workflow.support import assert_same_results, command, files, plain, run_here


def study_with(index, **changes):
    """A study whose statistic `edited` has the same name, and other code, for each index."""
    edited = eval(f"lambda path: path[{index}]")
    statistics = [{"name": edited, "label": "edited"}, "maximum"]
    options = {
        "process": hs.Hermite(1, 0.7),
        "grid": {"steps": 8},
        "method": "lattice",
        "record": {"statistics": statistics, "paths": False},
        "replicates": 4,
        "seed": 1,
    }
    return hs.Study(**options | changes)


def overwrite(study, store, **options):
    """Overwrite a store, and give the number of values that were copied."""
    chosen = Options(shard="0/1", progress=False, overwrite=True, chunk_replicates=2, **options)
    execution = Execution(PreparedRun(study, store, chosen))
    execution.run()
    return execution.total.copied


def fresh(study):
    return run_here(study, None)


@pytest.fixture(scope="module")
def first_store(tmp_path_factory):
    run_here(study_with(1), place := tmp_path_factory.mktemp("first"), chunk_replicates=2)
    return place


@pytest.fixture
def old(first_store, store):
    return shutil.copytree(first_store, store)


def test_an_edit_recomputes_one_column(old):
    held = hs.open(old)
    with pytest.raises(ValueError, match=r"(?s)other code.*overwrite=True"):
        run_here(study_with(2), old)
    with pytest.raises(ValueError, match=r"(?s)another study.*overwrite=True"):
        run_here(study_with(1, seed=2), old)
    assert overwrite(study_with(2), old) == 4
    assert_same_results(plain(old), fresh(study_with(2)))
    assert not (old / WORK).exists()
    assert command("verify", old).exit_code == 0
    before = files(old)
    assert (overwrite(study_with(2), old), files(old)) == (0, before)
    with pytest.raises(hs.StoreError, match="replaced since"):
        held["statistic"].load()


@pytest.mark.heavy("three overwrites")
@pytest.mark.parametrize(
    ("changes", "copied"), [({"seed": None}, 4), ({"seed": 2}, 0), ({"replicates": 1}, 1)], ids=str
)
def test_another_seed_or_none_and_fewer_replicates(changes, copied, old):
    study = study_with(2, **changes)
    assert overwrite(study, old) == copied
    assert_same_results(hs.open(old), fresh(study.replace(seed=study.seed or 1)))
    assert len(list((old / "statistic").glob("c.*"))) == -(-study.replicates // 2)


@pytest.mark.heavy("a run and an overwrite")
def test_a_change_that_only_the_values_show_is_recomputed(store, tmp_path):
    (file := tmp_path / "shift.txt").write_text("1")

    def shifted(path, name=str(file)):
        return path[-1] + np.loadtxt(name)

    study = study_with(1, record={"statistics": [shifted]})
    held = run_here(study, store, chunk_replicates=2)
    before = held["statistic"].to_numpy()
    file.write_text("2")
    overwrite(study, store)
    np.testing.assert_allclose(hs.open(store)["statistic"], before + 1)
    # The study, the code and the chunks are all as they were.
    with pytest.raises(hs.StoreError, match="replaced since"):
        held["statistic"].load()


def test_a_link_and_the_users_files_stay(old, tmp_path):
    (link := tmp_path / "link.zarr").symlink_to(old)
    own = [old / "notes.txt", old / "statistic" / "plot.png", old / "path" / "mine.txt"]
    for file in own:
        file.parent.mkdir(exist_ok=True)
        file.write_text("mine")
    with_paths = study_with(1, record=None)
    with pytest.raises(ValueError, match="path is not a part of the store"):
        overwrite(with_paths, link)
    shutil.rmtree(own.pop().parent)
    overwrite(with_paths, link)
    assert link.is_symlink()
    assert [file.read_text() for file in own] == ["mine", "mine"]
    assert os.listdir(old / "statistic") == ["plot.png"]
    assert_same_results(hs.open(old), fresh(with_paths))


def test_what_cannot_be_overwritten_safely_is_refused(old, tmp_path):
    before = files(tmp_path)
    with pytest.raises(ValueError, match="something other than a hermsim store"):
        overwrite(study_with(2), tmp_path)
    with pytest.raises(ValueError, match=r"a shard cannot overwrite it.*--reuse"):
        run_here(study_with(2), old, shard="0/2", overwrite=True)
    with (
        replacement.locked(Location.parse(old)),
        pytest.raises(hs.RunError, match="Another run is overwriting"),
    ):
        overwrite(study_with(2), old)
    assert files(tmp_path) == before


@pytest.mark.heavy("an S3 server")
def test_an_object_store_is_not_overwritten(endpoint, monkeypatch):
    use_endpoint(endpoint, monkeypatch)
    overwrite(study_with(1), "s3://results/overwritten.zarr")
    with pytest.raises(ValueError, match=r"cannot be overwritten.*--reuse"):
        overwrite(study_with(2), "s3://results/overwritten.zarr")


def test_a_late_task_of_the_old_study_writes_nothing(old):
    opened = open_store(old)
    context = tasks.TaskContext(opened.location, opened.attrs["digest"], study_with(1))
    overwrite(study_with(2), old)
    before = files(old)
    with pytest.raises(hs.RunError, match="overwritten during the run"):
        tasks.whole_paths(context, Block(0, 0, 0), have=0)
    with pytest.raises(hs.StoreError, match="overwritten during the run"):
        opened.write("statistic", Block(0, 0, 0), np.zeros((2, 2, 1)))
    assert files(old) == before


def copies_at_each_step(store, folder, monkeypatch, action):
    """The store as a kill would leave it before each change of a name that the action makes."""
    copies = []
    is_copying = False

    def watched(change):
        def call(*arguments, **options):
            nonlocal is_copying
            if not is_copying:
                is_copying = True
                copies.append(shutil.copytree(store, folder / str(len(copies))))
                is_copying = False
            return change(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "link", "unlink", "mkdir", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        action()
    return copies


def is_same(first, second):
    return first["statistic"].equals(second["statistic"])


@pytest.mark.heavy("a run for each step")
@pytest.mark.parametrize("has_hard_links", [True, False])
def test_a_stop_at_each_step_leaves_the_old_or_the_new(has_hard_links, old, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    (old / "notes.txt").write_text("mine")
    new_study = study_with(2, replicates=3)
    before, after, third = hs.open(old).load(), fresh(new_study), fresh(study_with(3))
    replace = replacement.replace
    copies = []

    def watched_replace(*arguments):
        copies.extend(copies_at_each_step(old, tmp_path, monkeypatch, lambda: replace(*arguments)))

    with monkeypatch.context() as patch:
        patch.setattr(replacement, "replace", watched_replace)
        if not has_hard_links:
            patch.setattr(os, "link", refuse)
        overwrite(new_study, old)

    shows_new = []
    for number, copy in enumerate(copies):
        found = hs.open(copy).load()  # a partial store would warn
        shows_new.append(is_same(found, after))
        assert_same_results(found, after if shows_new[-1] else before)
        if (copy / "zarr.json").exists():  # other programs see no mixture either
            assert is_same(plain(copy), before) or is_same(plain(copy), after)
        if number % 5 == 1:  # a second edit
            overwrite(study_with(3), copy)
            assert is_same(plain(copy), third)
        else:
            assert overwrite(new_study, copy) == 0  # as no task was left to run
            assert_same_results(plain(copy), after)
        assert (copy / "notes.txt").exists()
        assert not (copy / WORK).exists()
    assert [key for key, _ in itertools.groupby(shows_new)] == [False, True]


@pytest.mark.heavy("two overwrites")
def test_a_stopped_overwrite_keeps_its_work_for_a_second_edit(old, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    before = hs.open(old)
    with monkeypatch.context() as patch:
        patch.setattr(replacement, "replace", stop)
        with pytest.raises(KeyboardInterrupt, match="again with overwrite"):
            overwrite(study_with(2, replicates=6), old)
    xr.testing.assert_identical(hs.open(old), before)
    # The draft has the maxima of two replicates more than the old store has.
    assert overwrite(study_with(3, replicates=6), old) == 6
    assert_same_results(hs.open(old), fresh(study_with(3, replicates=6)))
    assert not (old / WORK).exists()
