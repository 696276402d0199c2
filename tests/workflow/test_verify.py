import json
import shutil
import sys

import numpy as np
import pytest

import hermsim as hs
from hermsim.store import integrity
from hermsim.store.opening import open_store
from tests.workflow.support import SMALL, command, files, run_here


def flip(file, generator):
    content = bytearray(file.read_bytes())
    content[generator.integers(len(content))] ^= 1 << generator.integers(8)
    file.write_bytes(content)


def test_a_flipped_bit_or_a_deletion_in_any_chunk_is_found(study, store):
    run_here(study, store, chunk_replicates=6)
    generator, chunks = np.random.default_rng(1), sorted(store.glob("*/c*"))
    assert len(chunks) == 23
    for chunk in chunks:
        content, key = chunk.read_bytes(), chunk.relative_to(store).as_posix()
        flip(chunk, generator)
        assert integrity.verify(open_store(store)).damaged == [key]
        chunk.unlink()
        assert not integrity.verify(open_store(store)).summary()["ok"]
        chunk.write_bytes(content)
    assert command("verify", store).exit_code == 0


@pytest.mark.heavy("many damaged stores")
def test_repair_restores_every_byte(study, store):
    run_here(study, store, chunk_replicates=4)
    before, generator = files(store), np.random.default_rng(2)
    damaged = ["done/c.1.2.0", "path/c.0.1.0", "time/c.0", "variance_share/c.1"]
    missing = ["estimate/c.1.1.0.0", "order/zarr.json", "path/c.0.2.0", "replicate/c.0"]
    for key in damaged:
        flip(store / key, generator)
    for key in missing:
        (store / key).unlink()
    result = command("verify", store, "--json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["damaged"], found["missing"]) == (1, damaged, missing)
    assert command("verify", store, "--repair", "--workers", 1).exit_code == 0
    assert files(store) == before


def test_damage_is_never_read_as_a_result(study, store):
    run_here(study, store)
    flip(store / "path/c.0.0.0", np.random.default_rng(3))
    with pytest.raises(ValueError, match="checksum"):
        hs.open(store).load()
    result = command("report", store, "-o", store.with_suffix(".html"))
    assert result.exit_code == 1
    assert "checksum" in result.stderr


@pytest.mark.parametrize(("old", "new"), [("0.7", "0.8"), ('"attributes"', '"attributes')])
def test_a_damaged_root_is_not_trusted(old, new, study, store):
    run_here(study, store)
    (store / "zarr.json").write_text((store / "zarr.json").read_text().replace(old, new))
    result = command("verify", store)
    assert result.exit_code == 1
    assert "damaged" in result.stderr


def test_code_that_a_store_names_is_never_imported(small_file, store, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    (tmp_path / "named_by_store.py").write_text("def half(path):\n    return 0.5\n")
    small_file.write_text(SMALL.replace('"whittle"', '"named_by_store:half"'))
    run_here(small_file, store)
    del sys.modules["named_by_store"]
    hs.summarize(hs.open(store))
    assert command("report", store, "-o", tmp_path / "report.html").exit_code == 0
    shutil.move(store / "estimate/c.0.0.0.0", tmp_path / "lost")
    result = command("verify", store, "--repair")
    assert result.exit_code == 1
    assert "--study FILE" in result.stderr
    assert "named_by_store" not in sys.modules
