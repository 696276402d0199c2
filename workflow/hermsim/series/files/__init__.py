"""Data files: from bytes to rows of cells, and from those to a table of numbers and dates."""
