"""The statistic of the store `ends_only_2.zarr`, which release 0.1.0 made with this very code."""


def interval(path):
    return {"low": path[-1] - 1.0, "high": path[-1] + 1.0}
