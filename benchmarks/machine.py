"""What the figures were measured on."""

import platform
from importlib import metadata

import psutil
from llvmlite import binding

from benchmarks.measuring import table

if __name__ == "__main__":
    facts = {
        "processor": f"{platform.machine()}, {binding.get_host_cpu_name()}",
        "cores": psutil.cpu_count(),
        "memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "python": platform.python_version(),
    }
    libraries = ("numpy", "numba", "dask", "zarr", "stochastic-rs")
    facts |= {name: metadata.version(name) for name in libraries}
    table("Machine", ["", ""], facts.items())
