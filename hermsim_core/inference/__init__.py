"""Intervals and a test. See "Inference from one series" in docs/mathematics.md."""
