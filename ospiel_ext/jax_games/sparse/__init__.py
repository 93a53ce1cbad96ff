"""Monte Carlo CFR in a game that is not enumerated, with rows for the visited states alone."""
