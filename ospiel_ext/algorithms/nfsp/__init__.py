"""Fictitious play: neural (NFSP), full-width (XFP) and sampled (FSP)."""
