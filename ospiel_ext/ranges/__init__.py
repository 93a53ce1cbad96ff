"""A two-player game as a public tree with a vector over each player's hands, and its CPU kernel."""
