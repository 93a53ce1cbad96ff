"""Runs several algorithms and seeds on equal terms, and reports the results."""
