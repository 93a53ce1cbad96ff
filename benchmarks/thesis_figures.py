"""Figures 4.5 to 4.7 of the thesis on continuous Deep CFR: pictures of the strategies.

python benchmarks/thesis_figures.py
"""

import harness
import pyspiel
from absl import app, flags
from claims.thesis_runs import ITERATIONS, policies
from matplotlib.figure import Figure

import ospiel_ext
from ospiel_ext import plotting

_SEED = flags.DEFINE_integer("seed", 11, "The seed of the runs.")
_PREFLOP = "python_preflop_nlhe"
_POT_RAISE = "r6"


def _with_rollouts(abstraction):
    return policies(_PREFLOP, abstraction, 2, _SEED.value)[ITERATIONS[-1]]


def main(_):
    """Draws the first decision and the answer to a pot-sized raise."""
    table = ospiel_ext.make_solver("dcfr_plus", pyspiel.load_game(f"{_PREFLOP}(abstraction=large)"))
    table.run(1000, progress=False)
    default = ospiel_ext.make_solver(
        "continuous_deep_cfr", pyspiel.load_game(_PREFLOP), ranges=False, seed=_SEED.value
    )
    default.run(ITERATIONS[-1], progress=False)
    rows = {
        "Continuous, the thesis's objective": _with_rollouts("none"),
        "Continuous, online": default.average_policy(),
        "Deep CFR, three sizes": _with_rollouts("large"),
        "A table, three sizes": table.average_policy(),
    }
    figure = Figure(figsize=(18, 17), layout="constrained")
    grid = figure.subplots(len(rows), 3, width_ratios=(3, 3, 2))
    for (label, policy), (first, answer, sizes) in zip(rows.items(), grid, strict=True):
        plotting.plot_hand_grid(policy, ax=first).set_ylabel(label, size=14)
        plotting.plot_hand_grid(policy, _POT_RAISE, ax=answer)
        plotting.plot_bet_sizes(policy, _POT_RAISE, ax=sizes)
    figure.savefig(harness.FIGURES / "thesis_strategies.png", dpi=65)


if __name__ == "__main__":
    app.run(main)
