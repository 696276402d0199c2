"""What a store holds. A module here may define subclasses of `Output`, and needs nothing else."""
