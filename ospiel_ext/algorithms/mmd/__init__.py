"""Magnetic mirror descent, on tables and with networks; and PPO."""
