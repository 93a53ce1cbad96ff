"""The experiments behind the papers' claims, which `reproduce.py` runs and writes up."""
