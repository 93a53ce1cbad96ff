"""Figures 4.3 to 4.7 of the thesis on continuous Deep CFR, by its own method at a smaller size.

python benchmarks/thesis_figures.py --iterations=32 --hands=200000

The runs have the thesis's reservoir, linear weights, objective and sampled boards. To fit a CPU,
each fit is short and starts from the last network, and the networks read the hand's percentile.
"""

import functools

import harness
import numpy as np
import pyspiel
from absl import app, flags
from matplotlib.figure import Figure

import ospiel_ext
from ospiel_ext import plotting

_ITERATIONS = flags.DEFINE_integer("iterations", 32, "The iterations of each run.")
_SEED = flags.DEFINE_integer("seed", 11, "The seed of the runs with roll-outs.")
_HANDS = flags.DEFINE_integer("hands", 200_000, "The hands in a match.")
_PREFLOP = "python_preflop_nlhe"
_FLOP = "python_flop_nlhe"
_THESIS_ON_A_CPU = {
    "preset": "thesis",
    "num_traversals": 2000,
    "memory_size": 2_000_000,
    "average": "policy_network",
    "width": 64,
    "num_layers": 2,
    "leak": 0.1,
    "hand_strength": True,
    "train_steps": 100,
    "train_batch_size": 512,
    "learning_rate": 0.003,
    "reinitialize": False,
    "anneal": True,
}
_POT_RAISE = "r6"


@functools.cache
def checkpoints(name, abstraction, num_rollouts):
    """Returns a run's average policy after each quarter of its iterations, by iteration."""
    algorithm = "continuous_deep_cfr" if abstraction == "none" else "deep_cfr"
    game = pyspiel.load_game(f"{name}(abstraction={abstraction})")
    seed = _SEED.value + (0 if num_rollouts else 100)
    solver = ospiel_ext.make_solver(
        algorithm, game, num_rollouts=num_rollouts, seed=seed, **_THESIS_ON_A_CPU
    )
    policies = {}
    for quarter in (1, 2, 3, 4):
        while solver.iteration < quarter * _ITERATIONS.value / 4:
            solver.evaluate_and_update_policy()
        policies[solver.iteration] = solver.average_policy()
    return policies


def finished(name, abstraction, num_rollouts):
    return checkpoints(name, abstraction, num_rollouts)[_ITERATIONS.value]


def matches():
    """Figures 4.3 and 4.4: runs with two roll-outs play finished runs that have none."""
    pairs = {
        _PREFLOP: [("none", "small"), ("none", "large"), ("large", "large")],
        _FLOP: [("none", "large"), ("large", "large")],
    }
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    rows = []
    for name, axes in zip(pairs, figure.subplots(1, 2), strict=True):
        for abstraction, of_opponent in pairs[name]:
            policies = checkpoints(name, abstraction, 2)
            opponent = finished(name, of_opponent, 0)
            results = [
                ospiel_ext.match(pyspiel.load_game(name), policy, opponent, _HANDS.value)
                for policy in policies.values()
            ]
            means, errors = 500 * np.array([(result.mean, result.stderr) for result in results]).T
            label = (
                f"{'continuous' if abstraction == 'none' else abstraction} against {of_opponent}"
            )
            axes.errorbar(list(policies), means, 2 * errors, marker="o", label=label)
            rows.append([name, label, f"{means[-1]:.0f} ± {errors[-1]:.0f}"])
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(title=name, xlabel="iterations", ylabel="mbb/g won, with two standard errors")
        axes.legend()
    figure.savefig(harness.FIGURES / "continuous_deep_cfr.png", dpi=80)
    harness.print_table("With roll-outs against without", ["Game", "Match", "Won, mbb/g"], rows)


def strategies():
    """Figures 4.5 to 4.7: the first decision and the answer to a pot-sized raise."""
    table = ospiel_ext.make_solver("dcfr_plus", pyspiel.load_game(f"{_PREFLOP}(abstraction=large)"))
    table.run(1000, progress=False)
    default = ospiel_ext.make_solver(
        "continuous_deep_cfr", pyspiel.load_game(_PREFLOP), ranges=False, seed=_SEED.value
    )
    default.run(_ITERATIONS.value, progress=False)
    policies = {
        "Continuous, the thesis's objective": finished(_PREFLOP, "none", 2),
        "Continuous, online": default.average_policy(),
        "Deep CFR, three sizes": finished(_PREFLOP, "large", 2),
        "A table, three sizes": table.average_policy(),
    }
    figure = Figure(figsize=(18, 17), layout="constrained")
    grid = figure.subplots(len(policies), 3, width_ratios=(3, 3, 2))
    for (label, policy), (first, answer, sizes) in zip(policies.items(), grid, strict=True):
        plotting.plot_hand_grid(policy, ax=first).set_ylabel(label, size=14)
        plotting.plot_hand_grid(policy, _POT_RAISE, ax=answer)
        plotting.plot_bet_sizes(policy, _POT_RAISE, ax=sizes)
    figure.savefig(harness.FIGURES / "thesis_strategies.png", dpi=65)


def main(_):
    matches()
    strategies()


if __name__ == "__main__":
    app.run(main)
