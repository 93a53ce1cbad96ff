"""Loading and enumerating a game, and its sequence form: treeplexes, payoffs and best responses."""
