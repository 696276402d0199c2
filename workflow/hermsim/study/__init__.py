"""Studies: what to compute, apart from how and where it runs."""
