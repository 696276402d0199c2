"""Exact values that were computed apart from this package."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from hermsim_core import Banded, Hermite, Projection, accuracy
from hermsim_core.gaussian.meyer import fractional_scaling
from hermsim_core.grid import Grid
from hermsim_core.methods.parts.band import Band
from hermsim_core.theory.covariances import farima_covariance
from tests.core.support import process_of


def banded(row, level):
    epsilon = math.log2(row["width"] + 0.5) / level
    return Banded(level, epsilon=epsilon, interpolate=False)


def band_integral(row):
    backs = max(row["k"]) - np.array([row["k"]])
    return Band(process_of(row), int(backs.max())).integrals(backs)[0]


def share(row, method):
    return method.variance_share(process_of(row), Grid(1), 0, 1)


COMPUTE = {
    "farima_covariance": lambda row: farima_covariance(row["a"], row["b"], row["lag"]),
    "unnormalized_variance": lambda row: process_of(row, normalize=False).covariance(1, 1),
    "fractional_scaling_function": lambda row: fractional_scaling(row["delta"], [row["x"]], [0]),
    "band_integral": band_integral,
    "band_gain": lambda row: accuracy(process_of(row), banded(row, 20)).band_gain,
    "projection_variance_share": lambda row: share(row, Projection(row["level"])),
    "banded_variance_share": lambda row: share(row, banded(row, row["level"])),
    "skewness": lambda row: process_of(row).skewness(),
    "excess_kurtosis": lambda row: process_of(row).excess_kurtosis(),
    "rosenblatt_cdf": lambda row: Hermite(2, row["hurst"]).cdf(row["x"]),
}
VALUES = json.loads(Path(__file__).with_name("reference_values.json").read_text())


@pytest.mark.parametrize("name", VALUES)
def test_reference_values(name):
    rows, tolerance = VALUES[name]["rows"], {"rtol": 0} | VALUES[name]["tolerance"]
    found = np.ravel([COMPUTE[name](row) for row in rows])
    np.testing.assert_allclose(found, [row["value"] for row in rows], **tolerance)
