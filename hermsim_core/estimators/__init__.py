"""Estimators of the Hurst index. A module here may define one subclass of `Estimator`."""
