"""Starting, joining and stopping the clusters that a run can use."""

from hermsim.running.clusters.machine import local, local_workers

__all__ = ["local", "local_workers"]
