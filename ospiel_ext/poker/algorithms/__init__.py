"""The forms on ranges of the full-width solvers, Deep CFR and DNCFR."""
