"""Policy-space response oracles, with exact or learned responses."""
