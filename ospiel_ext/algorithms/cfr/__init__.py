"""Counterfactual regret minimisation with tables, at full width or by sampling."""
