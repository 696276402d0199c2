"""Running a study. One call of `hermsim.run` goes through these modules in turn.

1. `runner.run` takes the study, the place of its store and the options. From here on, `reporting`
   tells the user what is happening.
2. `preparation` checks all that it can before anything is written, and chooses the chunks. It has
   the user's code tried on a few paths (`probing`) and tested for randomness of its own
   (`reproducibility`). If the store exists, a few of its values are computed again and must agree
   (`recomputing`), or else `overwriting` plans the store's replacement.
3. `execution` creates or extends the store, and lists the blocks that the store lacks. A block is
   some replicates of one point of the sweep, or one segment of a long path. It starts workers
   (`clusters`) if the options ask for them, or if `pace` finds that the work is worth them. The
   learned estimator is trained once, and sent to them (`training`).
4. `scheduling` makes a task of each missing block, and runs it here or on a Dask cluster.
   `delivery` gives the workers the user's modules, which `sources` has found and read.
5. `tasks` is what a worker does. It computes the block, or copies it from an older store (`reuse`),
   writes its chunks, and then marks the block as done.
6. `execution` reads the store again, and goes back to step 4 until nothing is missing. With
   `until`, it goes back to step 3 for as long as `stopping` finds the errors too large.

Three modules stand aside. `corrections` lists the values that an earlier release got wrong,
`rebuilding` mends a store's root file for `hermsim verify --repair`, and `startup` imports the
libraries for the command and for its workers.
"""
