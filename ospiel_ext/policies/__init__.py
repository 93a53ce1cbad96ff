"""OpenSpiel policies: tables, networks, and adapters that answer in batches."""
