"""A user's own data, from a container or a file to evenly spaced series in the order of time."""
