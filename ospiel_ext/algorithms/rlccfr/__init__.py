"""RLCCFR, and the combinations of CFR's parts that it chooses among."""
