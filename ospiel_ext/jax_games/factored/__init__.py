"""Exact work on games with billions of histories, which are never listed.

Each player's own sequences are few enough to keep, and the payoff matrix between the two players'
sequences is a product of small factors. See docs/large_games.md.
"""
