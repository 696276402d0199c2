"""The limits that the package states. Input past one is refused before any work."""

MAX_ORDER = 16
# With unequal h, the Wick product has about 1.6^order terms.
MAX_GENERALIZED_ORDER = 8
MAX_LEVEL = 40
MAX_OVERSAMPLE = 2**20
MAX_STEPS = 2**36
# Positions inside a cell are floats, and keep seven bits at this index.
MAX_CELLS = 2**46
MAX_REPLICATES = 10**9
MAX_SEED = 2**128 - 1
MAX_WORKERS = 4096
# `identify` and the learned estimator simulate thousands of series of the length in hand.
LEARNED_STEPS = (200, 2**17)
LEARNED_ORDERS = 4
# Closer than this to an end of its range, an exponent's distance from it is mostly rounding.
MARGIN = 1e-9
