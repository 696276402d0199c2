"""Built-in functions of a path. A module here may define subclasses of `Statistic`."""
