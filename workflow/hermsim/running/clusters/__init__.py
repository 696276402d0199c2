"""Starting, joining and stopping the clusters that a run can use."""

from hermsim.running.clusters.machine import local

__all__ = ["local"]
