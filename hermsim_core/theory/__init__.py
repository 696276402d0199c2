"""Exact laws: of the processes, and of the polynomials of Gaussians that approximate them."""
