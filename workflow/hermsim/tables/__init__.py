"""Tables for papers: what they hold, how figures are rounded, and how they are written."""
