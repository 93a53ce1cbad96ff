"""The thesis on continuous Deep CFR: the matches of its figures 4.3 and 4.4."""

import harness
import numpy as np
from matplotlib.figure import Figure

from claims.experiments import MBB_PER_CHIP, Experiment, Results, Runs, markdown, on_seeds, spread
from claims.thesis_runs import ITERATIONS

_GAMES = {"Preflop": "python_preflop_nlhe", "Flop": "python_flop_nlhe"}
# The game, the abstraction of the run with roll-outs, its opponent's, and the thesis's finding.
_MATCHES = [
    ("Preflop", "none", "small", "It wins"),
    ("Preflop", "none", "large", "It loses"),
    ("Preflop", "large", "large", ""),
    ("Flop", "none", "large", "It loses"),
    ("Flop", "large", "large", "It wins"),
]


def _label(game: str, abstraction: str, opponent: str) -> str:
    return f"{game}: {'continuous' if abstraction == 'none' else abstraction} against {opponent}"


def _winnings(runs: Runs) -> np.ndarray:
    """Returns mbb/g, by seed and then by evaluation."""
    return MBB_PER_CHIP * np.array([[point.winnings for point in points] for points in runs])


def _table(results: Results) -> str:
    rows = (
        [_label(*match), spread(_winnings(results[_label(*match)])[:, -1], ".0f"), finding]
        for *match, finding in _MATCHES
    )
    return markdown(
        ["With roll-outs against without", "The first wins, mbb/g", "In the thesis"], rows
    )


def _draw(results: Results) -> None:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    panels = dict(zip(_GAMES, figure.subplots(1, 2), strict=True))
    for label, runs in results.items():
        game, match = label.split(": ")
        low, middle, high = np.quantile(_winnings(runs), (0, 0.5, 1), axis=0)
        panels[game].plot(ITERATIONS, middle, marker="o", label=match)
        panels[game].fill_between(ITERATIONS, low, high, alpha=0.12)
    for game, axes in panels.items():
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(title=game, xlabel="iterations", ylabel="mbb/g won")
        axes.legend()
    figure.savefig(harness.FIGURES / "continuous_deep_cfr.png", dpi=80)


_SETTINGS = {
    _label(game, abstraction, opponent): on_seeds(
        "against_no_rollouts",
        "deep_cfr",
        _GAMES[game],
        ITERATIONS,
        abstraction=abstraction,
        opponent=opponent,
    )
    for game, abstraction, opponent, _ in _MATCHES
}
EXPERIMENTS = [Experiment("thesis", _SETTINGS, _table, _draw)]
