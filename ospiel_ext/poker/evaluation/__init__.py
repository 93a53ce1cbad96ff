"""Exact scores on ranges, samples of flops, and the local best response."""
