"""The time from starting Python to a first result."""

import os
import subprocess
import sys
import tempfile

from benchmarks.measuring import seconds, table, warm_seconds

FIRST_PATH = "import hermsim as hs; hs.simulate(hs.Hermite(order=3, hurst=0.7), steps=256)"


def python(cache: str, *arguments: str) -> None:
    environment = os.environ | {"HERMSIM_CACHE_DIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        times = {
            "`hermsim --help`": warm_seconds(lambda: python(empty, "-m", "hermsim", "--help")),
            "import and a first path, compiling": seconds(lambda: python(empty, "-c", FIRST_PATH)),
            "the same, once compiled": warm_seconds(lambda: python(empty, "-c", FIRST_PATH)),
        }
    table("Start-up", ["", "seconds"], ((name, f"{took:.2f}") for name, took in times.items()))
