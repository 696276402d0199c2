import warnings

from hermsim_core import AccuracyWarning, GeneralizedHermite, Hermite, sample
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.transform import sequences


def quiet_sample(*args, **kwargs):
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        return sample(*args, **kwargs)


def process_of(row, normalize=True):
    if "h" in row:
        return GeneralizedHermite(row["h"], normalize)
    return Hermite(row["order"], row["hurst"], normalize)


def farima_values(process, seed, depth):
    """For each factor, a function from indices to the FARIMA values that replicate 0 uses."""
    z = sequences(process.deltas).block(Noise.from_seed(seed, [0]), depth, -64, 2**depth + 128)
    return [lambda n, row=z[0, label]: row[n + 64] for label in process.labels]
