"""Pictures of runs and of strategies. Each function draws on Matplotlib axes, and returns them."""

from ospiel_ext.plotting.curves import plot_runs
from ospiel_ext.plotting.page import save_page
from ospiel_ext.plotting.strategies import plot_bet_sizes, plot_hand_grid, plot_strategy

__all__ = ["plot_bet_sizes", "plot_hand_grid", "plot_runs", "plot_strategy", "save_page"]
