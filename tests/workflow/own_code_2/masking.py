"""The code behind masking.zarr, where hermsim 0.1.0 stored 0 for each masked result."""

import numpy as np


def moderate_end(path):
    return np.ma.masked_greater(path[-1:], 1.5).mean()
