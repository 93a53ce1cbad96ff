"""The preset `accelerator` beside the CPU's preset, on large games, after equal work.

python benchmarks/presets.py --parts=ranges,nfsp --seeds=21

Work is touched nodes, so the machine and its speed play no part. The run with the CPU's preset
makes a set number of iterations, and the other stops at the iteration that comes nearest to its
nodes. Scores are exact, in mbb/g. The methods whose two presets are the same are left out.
"""

import functools
from typing import NamedTuple

import harness
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.games.forms import forms_of
from ospiel_ext.solving.solver import run_of

_PARTS = flags.DEFINE_list("parts", None, "Which methods to compare; by default all.")
_SEEDS = flags.DEFINE_list("seeds", "1", "The seeds.")
_SMALL = "python_flop_nlhe(abstraction=small)"
_LIMIT = "python_flop_limit_holdem"


class Experiment(NamedTuple):
    """A method on a game, and the iterations that it makes with the CPU's preset."""

    algorithm: str
    game: str
    options: dict
    iterations: int


EXPERIMENTS = {
    "ranges": Experiment("deep_cfr", _SMALL, {"ranges": True}, 40),
    "nfsp": Experiment("nfsp", _LIMIT, {}, 8000),
}


def run(experiment, seed, preset, nodes=None, **options):
    """Returns a run's end: after the experiment's iterations, or else after about so many nodes."""

    def points():
        game = pyspiel.load_game(experiment.game)
        given = experiment.options | options
        solver = ospiel_ext.make_solver(
            experiment.algorithm, game, seed=seed, preset=preset, **given
        )
        solver.run(1 if nodes else experiment.iterations, progress=False)
        while nodes and (left := round((nodes / solver.touched_nodes - 1) * solver.iteration)) > 0:
            solver.run(min(left, solver.iteration), progress=False)
        mbb = 1000 * solver.exploitability() / forms_of(game).big_blind
        return [vars(run_of(solver).metrics(False)) | {"mbb": mbb}]

    return harness.kept_points([experiment, seed, preset, nodes, options], points)[0]


def _rows(name):
    for seed in map(int, _SEEDS.value):
        narrow = run(EXPERIMENTS[name], seed, "cpu")
        wide = run(EXPERIMENTS[name], seed, "accelerator", narrow.touched_nodes)
        nodes = [f"{end.touched_nodes:.3g}" for end in (narrow, wide)]
        yield [seed, *nodes, f"{narrow.mbb:.1f}", f"{wide.mbb:.1f}"]


def _table(name):
    header = ["Seed", "Nodes, `cpu`", "Nodes, `accelerator`", "`cpu`", "`accelerator`"]
    harness.print_table(f"{name} on {EXPERIMENTS[name].game}", header, _rows(name))


def main(_):
    parts = [functools.partial(_table, name) for name in EXPERIMENTS]
    for part, name in zip(parts, EXPERIMENTS, strict=True):
        part.__name__ = name
    harness.run_parts(parts, _PARTS.value)


if __name__ == "__main__":
    app.run(main)
