"""Poker by its public betting tree, with every hand of a range at once."""
