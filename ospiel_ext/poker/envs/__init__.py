"""Hold'em as an environment, and what a network observes of it."""
