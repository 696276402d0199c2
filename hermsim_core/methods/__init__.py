"""Ways to sample a process. Each module but `base` defines one subclass of `Method`."""
