"""From a seed to Gaussian sequences with long memory: keyed noise, wavelets and refinement."""
