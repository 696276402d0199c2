"""Faults in a user's series that would mislead an estimator.

Heavy tails look like outliers, and long memory like a trend. So each threshold is set by
simulation at orders 1 to 3, which `make bench BENCH=alarms` repeats.
"""
