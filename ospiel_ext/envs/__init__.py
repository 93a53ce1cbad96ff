"""Environments: batches of games that are played inside `jit`, for sampled work."""
