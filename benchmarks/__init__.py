"""Measurements behind the figures in the docs. Each module runs alone and prints Markdown."""
