"""The code behind results.zarr. Any edit here outdates that store."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import linregress, norm

import hermsim as hs

LIMIT = 1e9
WEIGHTS = np.array([1.0, 2.5])
TABLE = pd.DataFrame({"scale": [1.0, 2.0]})


class Line(NamedTuple):
    slope: float
    intercept: float


def rare(x):
    return 7 * x * WEIGHTS[1]


def trend(path, times):
    if path[-1] > LIMIT:
        return {"value": rare(path[-1]), "p_value": 0.0}
    line = Line(*linregress(times, path)[:2])
    return {"value": line.slope, "p_value": norm.sf(np.abs(line.slope) / TABLE["scale"].max())}


@dataclass(frozen=True)
class LagOne(hs.Estimator):
    def __call__(self, increments):
        x = increments - increments.mean(axis=1, keepdims=True)
        correlation = (x[:, 1:] * x[:, :-1]).mean(axis=1) / (x**2).mean(axis=1)
        return (1 + np.log2(1 + correlation)) / 2
