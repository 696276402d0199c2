import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hermsim_core
from hermsim_core import Hermite, farima, sample
from hermsim_core.kernels.compiler import cpu_features
from hermsim_core.kernels.lanes import LANES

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


def python(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def features_for_other_lanes():
    """Those of this processor, changed so that the kernels take another number of lanes."""
    if "+avx512f" in cpu_features():
        return cpu_features().replace("+avx512", "-avx512")
    # The kernels see the first entry and take wide lanes. LLVM obeys the later ones, and so uses
    # only the instructions that this processor has.
    return f"+avx512f,-avx512f,{cpu_features()}"


SHOW_LANES = "from hermsim_core.kernels.lanes import LANES; print(LANES); "


@pytest.mark.heavy("it compiles without a cache")
def test_paths_need_no_writable_cache_and_do_not_depend_on_the_number_of_lanes(tmp_path):
    (unwritable := tmp_path / "file").touch()
    other = {"HERMSIM_CACHE_DIR": str(unwritable), "NUMBA_CPU_FEATURES": features_for_other_lanes()}
    lanes, values = python(SHOW_LANES + DRAW, **other).stdout.splitlines()
    assert int(lanes) != LANES
    assert values == str(farima(0.3, 100, rng=1).tolist())


@pytest.mark.heavy("compiling the kernels of two methods again")
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it names x86 features")
@pytest.mark.parametrize("change", ["other lanes", "registers of 128 bits"])
def test_the_methods_do_not_depend_on_the_vector_width(change, tmp_path):
    features = features_for_other_lanes()
    if change == "registers of 128 bits":
        # LLVM drops all that builds on AVX with it.
        features = cpu_features().replace("+avx512", "-avx512") + ",-avx"
    draw = "c.sample(c.Hermite(3, 0.7), 100, method={!r}, rng=1).tolist()"
    code = f"import hermsim_core as c; print([{draw.format('lattice')}, {draw.format(None)}])"
    drawn = python(code, HERMSIM_CACHE_DIR=str(tmp_path), NUMBA_CPU_FEATURES=features)
    lattice, compensated = json.loads(drawn.stdout)
    # The manual promises the same bits for `Lattice`, and rounding alone for the other methods,
    # whose sums the compiler may reorder.
    assert lattice == sample(Hermite(3, 0.7), 100, method="lattice", rng=1).tolist()
    np.testing.assert_allclose(compensated, sample(Hermite(3, 0.7), 100, rng=1), rtol=0, atol=1e-13)


def test_a_disabled_compiler_is_named_as_the_cause():
    last_line = python(DRAW, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert "InputError: NUMBA_DISABLE_JIT is set" in last_line
