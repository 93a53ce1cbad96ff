"""Policies for hold'em, and the wrappers that translate bets and games."""
