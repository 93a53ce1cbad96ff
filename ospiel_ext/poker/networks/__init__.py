"""The networks whose layers know about cards and bets."""
