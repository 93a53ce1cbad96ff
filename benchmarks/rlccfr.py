"""RLCCFR: all 336 combinations, the selector against fixed ones, and figures 2 to 5.

python benchmarks/rlccfr.py --parts=all_336,selection,figures
"""

import itertools
import time

import harness
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.algorithms.rlccfr import menus

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_GAMES = {
    "Kuhn": "kuhn_poker",
    "Leduc": "leduc_poker",
    "Royal": "python_royal_poker",
    "Goofspiel 4": "goofspiel(num_cards=4,imp_info=True,points_order=descending)",
    "Liar's dice 4": "liars_dice(dice_sides=4)",
    "No-limit Leduc": "python_no_limit_leduc",
}
_SOLVED = 1e-9
# The full-width rules that lead anywhere. Sampling and networks are orders of magnitude behind.
_FIXED = ("pdcfr_plus", "dcfr_plus", "dcfr", "pcfr_plus")


def all_336():
    game, start, scores = pyspiel.load_game("kuhn_poker"), time.perf_counter(), {}
    updates = [name for name in menus.UPDATES if name not in menus.PREDICTIVE]
    for names in itertools.product(updates, menus.SAMPLINGS, menus.ABSTRACTIONS):
        options = menus.Combination(*names)._asdict()
        solver = ospiel_ext.make_solver("composed_cfr", game, seed=1, **options)
        solver.run(50)
        scores[names] = solver.exploitability()
    worst, half = (
        max(scores, key=scores.get),
        ospiel_ext.exploitability(game, pyspiel.UniformPolicy()) / 2,
    )
    row = [
        f"{sum(s <= half for s in scores.values())} of {len(scores)}",
        f"{scores[worst]:.3f} ({', '.join(worst)})",
    ]
    row.append(f"{time.perf_counter() - start:.0f} s")
    harness.print_table(
        "Kuhn poker, 50 iterations", [f"At most {half:.3f}", "Worst", "Time in all"], [row]
    )


def _selected(game, selector):
    budget = {"seconds": 60, "target_exploitability": _SOLVED}
    return harness.curve("rlccfr", game, budget, seed=1, selector=selector)


def _fixed_rule(game):
    scores = {}
    for rule in _FIXED:
        solver = ospiel_ext.make_solver(rule, pyspiel.load_game(game))
        solver.run(1)  # Its compiling is free; the selector's is not.
        solver.run(seconds=20, target_exploitability=_SOLVED, progress=False)
        scores[rule] = solver.exploitability()
        if scores[rule] <= _SOLVED:
            break
    best = min(scores, key=scores.get)
    return f"{scores[best]:.1e} (`{best}`)"


def selection():
    def rows():
        for label, game in _GAMES.items():
            ends = [_selected(game, selector)[-1] for selector in ("dqn", "bandit", "random")]
            yield [
                label,
                _fixed_rule(game),
                *(f"{e.exploitability:.1e} ({e.wall:.0f} s)" for e in ends),
            ]

    header = ["Game", "A fixed rule, 20 s", "DQNs", "Bandit", "Random"]
    harness.print_table(f"Up to 60 s, or until {_SOLVED:g}", header, rows())


def figures():
    panels, rows = [], []
    baselines = {name: {} for name in ("cfr", "lcfr", "ecfr", "dcfr", "mccfr", "deep_cfr")}
    for label, game in list(_GAMES.items())[:4]:
        curves = {
            name: harness.curve(name, game, {"seconds": 10 if name == "deep_cfr" else 3}, seed=1)
            for name in baselines
        }
        speeds = [f"{points[-1].iteration / points[-1].seconds:,.3g}" for points in curves.values()]
        curves["rlccfr"] = _selected(game, "dqn")
        curves["rlccfr, paper"] = harness.curve(
            "rlccfr", game, {"seconds": 20}, seed=1, preset="paper"
        )
        panels.append((label, "seconds", curves))
        rows.append([label, *speeds, f"{curves['rlccfr, paper'][-1].exploitability:.1e}"])
    harness.plot("rlccfr", panels)
    header = ["Game", *(f"`{name}`" for name in baselines), "`preset=paper` after 20 s"]
    harness.print_table("Table 4: iterations a second", header, rows)


def main(_):
    harness.run_parts([all_336, selection, figures], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
