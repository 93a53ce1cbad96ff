"""Four of OpenSpiel's games as `JaxGame`s, with OpenSpiel's actions and tensors."""
