"""Flax modules, and the loops that fit them."""
