"""What a power cut, a flipped bit or a plain file system leaves of a store."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import hermsim as hs
from tests.workflow.support import assert_same_results, command, files, plain, run_here, write_toml

FORMAT_1 = Path(__file__).with_name("format_1.zarr")


@pytest.mark.parametrize("array", ["path", "estimate", "done", "variance_share"])
def test_an_empty_chunk_is_not_finished(array, study, store, clean):
    run_here(study, store)
    min((store / array).glob("c.*")).write_bytes(b"")
    assert command("status", store).exit_code == 1
    with pytest.warns(hs.HermsimWarning, match="partial"):
        assert hs.open(store).load().attrs["complete"] == 0
    assert_same_results(run_here(study, store), clean.isel(replicate=slice(10)))


def test_data_is_on_the_disk_before_it_counts_as_done(study, store, monkeypatch):
    fsync, replace = os.fsync, os.replace
    synced = set()  # inodes
    unsynced_names = set()
    entries = []

    def watched_fsync(descriptor):
        fsync(descriptor)
        inode = os.fstat(descriptor).st_ino
        synced.add(inode)
        unsynced_names.difference_update(
            [name for name in unsynced_names if name.parent.stat().st_ino == inode]
        )

    def watched_replace(source, target):
        target = Path(target)
        if target.parent.name == "done" and target.name.startswith("c."):
            entries.append(set(unsynced_names))
        elif target.name.startswith("c.") and target.parent.name in ("path", "estimate"):
            assert os.stat(source).st_ino in synced
            unsynced_names.add(target)
        synced.discard(os.stat(source).st_ino)
        replace(source, target)

    monkeypatch.setattr(os, "fsync", watched_fsync)
    monkeypatch.setattr(os, "replace", watched_replace)
    run_here(study, store, chunk_replicates=5)
    assert entries == [set()] * 4


def test_a_store_is_claimed_without_hard_links(study, store, clean, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    assert_same_results(run_here(study, store), clean.isel(replicate=slice(10)))


@pytest.fixture(params=[1, 2], ids=["format 1", "format 2"])
def finished(request, study, store, tmp_path):
    """The file of the study that `store` now holds."""
    if request.param == 1:
        shutil.copytree(FORMAT_1, store)
        study = hs.Study.from_dict(json.loads(plain(store).attrs["study"]))
    else:
        run_here(study, store)
    return write_toml(tmp_path / "study.toml", study.to_dict())


@pytest.mark.heavy("many damaged stores")
def test_a_flipped_bit_in_the_root_gets_a_message_or_changes_nothing(finished, store):
    root = store / "zarr.json"
    sound, expected = root.read_bytes(), hs.open(store).load()
    for bit in np.random.default_rng(1).integers(8 * len(sound), size=300):
        damaged = bytearray(sound)
        damaged[bit // 8] ^= 1 << bit % 8
        root.write_bytes(damaged)
        result = command("verify", store)
        if result.exit_code:
            assert result.output.strip()
        else:
            assert_same_results(hs.open(store), expected)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: b"",
        lambda text: text[: len(text) // 2],
        lambda text: text.replace(b'"format_version": ', b'"format_version": 1'),
        lambda text: text.replace(b"hurst", b"hursu"),
    ],
    ids=["empty", "cut", "version", "study"],
)
def test_a_damaged_root_is_rebuilt_and_the_work_is_kept(damage, finished, store):
    root = store / "zarr.json"
    expected = hs.open(store).load()
    inodes = {file: file.stat().st_ino for file in store.glob("path/c.*")}
    root.write_bytes(damage(root.read_bytes()))
    assert command("verify", store).exit_code == 1
    result = command("verify", store, "--repair", "--study", finished)
    assert result.exit_code == 0, result.output
    assert_same_results(hs.open(store), expected)
    assert {file: file.stat().st_ino for file in inodes} == inodes


def test_a_root_is_not_rebuilt_from_another_study(finished, store):
    (store / "zarr.json").write_bytes(b"")
    before = files(store)
    finished.write_text(finished.read_text().replace("seed = ", "seed = 1"))
    assert command("verify", store, "--repair", "--study", finished).exit_code == 2
    assert files(store) == before
