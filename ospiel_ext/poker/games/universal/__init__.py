"""OpenSpiel's `universal_poker` for two players, by this package's own rules."""
