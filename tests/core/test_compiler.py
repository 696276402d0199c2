import os
import subprocess
import sys
from pathlib import Path

import pytest

import hermsim_core
from hermsim_core import farima

DRAW = "import hermsim_core as c; print(c.farima(0.3, 100, rng=1).tolist())"


def draw_at_once(count, cache, **variables):
    environment = os.environ | {"HERMSIM_CACHE_DIR": str(cache)} | variables
    command = [sys.executable, "-c", DRAW]
    started = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)
        for _ in range(count)
    ]
    assert {p.communicate()[0].strip() for p in started} == {str(farima(0.3, 100, rng=1).tolist())}


@pytest.mark.heavy("many compilers at once")
def test_the_cache_survives_a_crowd_and_damage(tmp_path):
    draw_at_once(4, tmp_path)
    (compiled,) = tmp_path.rglob("*.nbc")
    written = compiled.stat().st_mtime_ns
    draw_at_once(1, tmp_path)
    assert compiled.stat().st_mtime_ns == written
    compiled.write_bytes(compiled.read_bytes()[:100])
    draw_at_once(1, tmp_path)
    assert not list(Path(hermsim_core.__file__).parent.rglob("*.nb[ci]"))


def test_paths_need_no_writable_cache_and_do_not_depend_on_the_vector_width(tmp_path):
    from hermsim_core.kernels.compiler import cpu_features

    (tmp_path / "file").touch()
    narrower = cpu_features().replace("+avx512", "-avx512")
    draw_at_once(1, tmp_path / "file", NUMBA_CPU_FEATURES=narrower)
