"""Hold'em from a given board and pot, with a range of hands for each player."""
