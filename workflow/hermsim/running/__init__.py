"""Running a study: tasks, the loop that feeds them to Dask, and clusters."""
