"""Runs all 336 combinations of the RLCCFR paper on Kuhn poker.

python benchmarks/rlccfr.py
"""

import itertools
import time

import harness
import pyspiel
from absl import app

import ospiel_ext
from ospiel_ext.algorithms.rlccfr import menus


def main(_):
    game = pyspiel.load_game("kuhn_poker")
    start = time.perf_counter()
    scores = {}
    updates = [name for name in menus.UPDATES if name not in menus.PREDICTIVE]
    for names in itertools.product(updates, menus.SAMPLINGS, menus.ABSTRACTIONS):
        options = menus.Combination(*names)._asdict()
        solver = ospiel_ext.make_solver("composed_cfr", game, seed=1, **options)
        solver.run(50)
        scores[names] = solver.exploitability()
    worst = max(scores, key=scores.get)
    half = ospiel_ext.exploitability(game, pyspiel.UniformPolicy()) / 2
    row = [
        f"{sum(s <= half for s in scores.values())} of {len(scores)}",
        f"{scores[worst]:.3f} ({', '.join(worst)})",
    ]
    row.append(f"{time.perf_counter() - start:.0f} s")
    harness.print_table(
        "Kuhn poker, 50 iterations", [f"At most {half:.3f}", "Worst", "Time in all"], [row]
    )


if __name__ == "__main__":
    app.run(main)
