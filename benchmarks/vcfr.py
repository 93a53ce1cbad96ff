"""Figures 3 and 4 of the VCFR paper: NashConv in the true game, by episodes played.

Each run is scored twice: by its own average, and after the default's final solve on what it saw.
"""

import copy
import dataclasses
import functools
import math
import types

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.algorithms.cfr.iteration import average_strategies
from ospiel_ext.algorithms.vcfr import posterior
from ospiel_ext.algorithms.vcfr.config import VCFRConfig
from ospiel_ext.core import random
from ospiel_ext.core.precision import x64

_MAX_BIDS = flags.DEFINE_list("max_bids", "4,5", "The sizes of uncertain-reward Leduc.")
_SEEDS = flags.DEFINE_list(
    "seeds", [str(seed) for seed in range(20)], "Of the environments, and of the learners."
)
_FIGURES = flags.DEFINE_list("figures", "3,4", "Whose methods to run.")
_ROUNDS = flags.DEFINE_integer("rounds", 20_000, "Rounds, of two episodes each.")

_DEFAULT = "VCFR, default"
_PAPER = "VCFR, paper"
_NAIVE = "Naive"
_EXPLORATION = 0.1  # of FSP and of MCCFR
_METHODS = {
    _DEFAULT: ("vcfr", {}),
    "VCFR, network": ("vcfr", {"preset": "network"}),
    "VCFR, bonus": ("vcfr", {"preset": "bonus"}),
    _PAPER: ("vcfr", {"preset": "paper"}),
    "PSRL-CFR": ("psrl_cfr", {}),
    _NAIVE: ("vcfr", {"preset": "naive"}),
    "Random": ("vcfr", {"preset": "random"}),
    "MCCFR-OS": ("mccfr", {"sampling": "outcome", "exploration": _EXPLORATION, "batch_size": 1}),
    "FSP": ("fsp", {"batch_size": 1, "memory_size": 40_000, "exploration": _EXPLORATION}),
    "VDCFR": ("vcfr", {"preset": "paper", "rule": "dcfr"}),
    "Naive-DCFR": ("vcfr", {"preset": "naive_dcfr"}),
    "VFSP": ("vcfr", {"preset": "paper", "rule": "fictitious_play"}),
}
_OF_FIGURES = {
    "3": ("vcfr_baselines", list(_METHODS)[:9]),
    "4": ("vcfr_inner_solvers", [_DEFAULT, _NAIVE, *list(_METHODS)[8:]]),
}
_MARKS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 1)  # shares of the rounds
_STRIDE = 10  # rounds between two looks at the strategies of a method that has no posterior


@functools.partial(jax.jit, static_argnames="meets_average")
def _replayed(shape, true_game, belief, tables, key, meets_average):
    """Returns the belief after `_STRIDE` rounds that are played as a method now plays them."""
    others = [own.strategy for own in tables]
    others = average_strategies(shape.treeplexes, tables) if meets_average else others
    strategies = []
    for player, (treeplex, own) in enumerate(zip(shape.treeplexes, tables, strict=True)):
        uniform = treeplex.join(treeplex.normalize(treeplex.split(0 * own.average)))
        exploring = (1 - _EXPLORATION) * treeplex.join(own.strategy) + _EXPLORATION * uniform
        pair = [exploring, treeplex.join(others[player])][:: 1 - 2 * player]
        strategies.append(jnp.stack(pair * _STRIDE))
    return posterior.observe(shape, belief, *true_game(strategies, key)[:2])


def _score(solver, solve_iterations, belief=None):
    algorithm = copy.copy(solver.algorithm)
    algorithm.config = dataclasses.replace(solver.config, solve_iterations=solve_iterations)
    with x64():
        return algorithm.score(
            solver.state._replace(belief=belief or solver.state.belief)
        ).nash_conv


def _run(algorithm, options, name, seed):
    game = pyspiel.load_game(name)
    points = []
    iterations = VCFRConfig.solve_iterations
    solver = ospiel_ext.make_solver(algorithm, game, seed=seed, **options)
    has_belief = algorithm in ("vcfr", "psrl_cfr")
    watcher = solver if has_belief else ospiel_ext.make_solver("vcfr", game)
    belief = None if has_belief else watcher.state.belief
    for rounds in (round(share * _ROUNDS.value) for share in _MARKS):
        while not has_belief and solver.iteration < rounds:
            with x64():
                true_game = watcher.algorithm._simulated
                parts = watcher.algorithm.shape, true_game, belief, solver.state.tables
                key = random.host_key(seed, solver.iteration)
                belief = _replayed(*parts, key, meets_average=algorithm == "fsp")
            solver.run(_STRIDE, progress=False)
        solver.run(max(0, rounds - solver.iteration), progress=False)
        average = _score(solver, 0) if has_belief else solver.nash_conv()
        solved = _score(watcher, iterations, belief)
        points.append({"episodes": 2 * solver.iteration, "average": average, "solved": solved})
    return points


def _runs(max_bid):
    """For each method, each environment's points."""
    wanted = {label for number in _FIGURES.value for label in _OF_FIGURES[number][1]}
    runs = {label: [] for label in _METHODS if label in wanted}
    for seed in map(int, _SEEDS.value):
        for label in runs:
            job = *_METHODS[label], f"python_uncertain_leduc(max_bid={max_bid},seed={seed})", seed
            points = harness.kept_points([*job, _ROUNDS.value], functools.partial(_run, *job))
            runs[label].append(points)
    return runs


def _median(values):
    """The median, and the order statistics that hold it with a chance of at least 95%."""
    values, count = sorted(values), len(values)
    tails = np.cumsum([math.comb(count, i) for i in range(count)]) / 2**count
    low = max(0, (tails <= 0.025).sum() - 1)
    return np.median(values), values[low], values[-1 - low]


def _curve(runs, field):
    points = []
    for same in zip(*runs, strict=True):
        median, *band = _median([getattr(point, field) for point in same])
        points.append(types.SimpleNamespace(episodes=same[0].episodes, nash_conv=median, band=band))
    return points


def _row(label, runs):
    def finals(label, field):
        return np.array([getattr(run[-1], field) for run in runs[label]])

    cells = [label]
    for field, rival in [("average", _NAIVE), ("solved", _DEFAULT)]:
        own = finals(label, field)
        wins = "" if label == rival else (own < finals(rival, field)).sum()
        cells += ["{:.3f} ({:.3f} to {:.3f})".format(*_median(own)), wins]
    return cells


def main(_):
    results = {max_bid: _runs(max_bid) for max_bid in _MAX_BIDS.value}
    header = ["Method", "Its average", "Beats Naive", "With the final solve", "Beats the default"]
    for size, runs in results.items():
        rows = [_row(label, runs) for label in runs]
        harness.print_table(f"NashConv at max_bid={size}: median (95% interval)", header, rows)
        curves = {
            label: _curve(runs[label], "average") for label in (_PAPER, _NAIVE) if label in runs
        }
        rows = [[label, *(f"{p.nash_conv:.3f}" for p in own)] for label, own in curves.items()]
        episodes = [f"{point.episodes:,}" for point in curves[_NAIVE]]
        harness.print_table("The median along the run", ["Episodes", *episodes], rows)
    for name, labels in map(_OF_FIGURES.get, _FIGURES.value):
        panels = [
            (f"max_bid = {size}", "episodes", {x: _curve(runs[x], "average") for x in labels})
            for size, runs in results.items()
        ]
        harness.plot(name, panels, y="nash_conv")


if __name__ == "__main__":
    app.run(main)
