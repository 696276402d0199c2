"""Running a study. One call of `hermsim.run` goes through these modules in turn.

1. `runner.run` takes the study, the place of its store and the options.
2. `preparation` checks all that it can before anything is written, and chooses the chunks. It has
   the user's code tried on a few paths (`probing`) and tested for randomness of its own
   (`reproducibility`). If the store exists, a few of its values are computed again and must agree
   (`recomputing`).
3. `runner.Execution` starts the workers (`clusters`), creates or extends the store, and lists the
   blocks that the store lacks. A block is some replicates of one point of the sweep, or one
   segment of a long path.
4. `scheduling` makes a task of each missing block, and runs it here or on a Dask cluster.
5. `tasks` is what a worker does. It computes the block, or copies it from an older store (`reuse`),
   writes its chunks, and then marks the block as done.
6. `runner.Execution` reads the store again, and goes back to step 4 until nothing is missing.

Two modules stand aside. `corrections` lists the values that an earlier release got wrong, and
`rebuilding` mends a store's root file for `hermsim verify --repair`.
"""
