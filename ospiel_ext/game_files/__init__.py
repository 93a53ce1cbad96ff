"""Games from files: Gambit's .efg and .nfg, and the ACPC's game definitions."""
