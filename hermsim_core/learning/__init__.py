"""The order and H of one series, by rules that are learned from simulations of its length."""
