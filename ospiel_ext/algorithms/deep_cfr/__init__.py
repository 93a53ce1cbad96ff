"""Deep CFR, with a menu of actions or with continuous bets."""
