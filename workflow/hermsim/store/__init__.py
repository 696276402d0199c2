"""The Zarr store that holds a study's results. `docs/store.md` describes its format.

- Where it is: `location`, which reads and writes through `folder`, `bucket` or `memory`.
- What it holds: `schema` has the metadata, `labels` the coordinates, and `layout` the chunk sizes.
- Using it: `opening` finds a `store.Store`, `creation` makes or extends one, `chunks` encodes its
  values, `progress` tells which blocks are finished, and `integrity` finds damage.
- Whether a study continues it: `matching`, with `fingerprints` and `edits` for the user's code.
- Overwriting it: `replacement` puts a new store in its place.
- Reading its results: `results` gives a lazy dataset, which reads through `snapshot`.
"""
