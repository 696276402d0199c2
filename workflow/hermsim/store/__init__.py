"""The Zarr store: where it is, how it is laid out, and what it holds so far."""
