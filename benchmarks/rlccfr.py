"""RLCCFR: all 336 combinations, the selector against fixed ones, and figures 2 to 5.

python benchmarks/rlccfr.py --parts=all_336,selection,work,figures
"""

import functools
import itertools
import time

import harness
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.algorithms.rlccfr import menus
from ospiel_ext.algorithms.rlccfr.menus import UPDATES
from ospiel_ext.registry import RULES

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_SEEDS = flags.DEFINE_list("seeds", "1", "Of the selectors, and so of the menus' order.")
_GAMES = {
    "Kuhn": "kuhn_poker",
    "Leduc": "leduc_poker",
    "Royal": "python_royal_poker",
    "Goofspiel 4": "goofspiel(num_cards=4,imp_info=True,points_order=descending)",
    "Liar's dice 4": "liars_dice(dice_sides=4)",
    "No-limit Leduc": "python_no_limit_leduc",
}
# None of these is among the games that the DQNs were trained on.
_HELD_OUT = _GAMES | {
    "Liar's dice 5": "liars_dice(dice_sides=5)",
    "Goofspiel 5": "goofspiel(num_cards=5,imp_info=True,points_order=descending)",
}
_RULES = [name for name in UPDATES if name in RULES]  # the full-width rules on the menu
_SOLVED = 1e-9
_MOST_SLICES = 400
_FROM_CFR = {"start": "cfr", "shuffle": True}
_UNTRAINED = {"pretrained": False, "carry_over": False}
_SELECTORS = {
    "Trained DQNs": {},
    "Bandit": {"selector": "bandit"},
    "Random": {"selector": "random"},
}


def all_336():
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


def _fixed_rule(game):
    """The best score of any full-width rule in 20 s, and that rule. Of equals, the soonest."""

    def run(rule):
        solver = ospiel_ext.make_solver(rule, pyspiel.load_game(game))
        solver.run(1)  # Its compiling is free; the selector's is not.
        solver.exploitability()
        limits = {"seconds": 20, "target_exploitability": _SOLVED, "progress": False}
        seconds = harness.seconds(lambda: solver.run(**limits))
        return [{"score": max(solver.exploitability(), _SOLVED), "seconds": seconds, "rule": rule}]

    ends = [harness.kept_points(["fixed", game, x], functools.partial(run, x))[0] for x in _RULES]
    return min(ends, key=lambda end: (end.score, end.seconds))


def _race(game, target, options):
    """In a new process, so that each selector compiles its own programs."""

    def run():
        program = f"""
import time, pyspiel, ospiel_ext
from ospiel_ext.trees.compiled import compile_game
game = pyspiel.load_game({game!r})
compile_game(game)
start = time.monotonic()
solver = ospiel_ext.make_solver("rlccfr", game, **{options!r})
while time.monotonic() - start < 120 and not (solver.iteration and score <= {target}):
    solver.evaluate_and_update_policy()
    score = solver.choices()[-1]["exploitability"]
print(time.monotonic() - start, solver.exploitability())
"""
        seconds, score = map(float, harness.cold_process(program)[2].split())
        return [{"seconds": seconds, "score": score}]

    (end,) = harness.kept_points(["race", game, target, options], run)
    is_met = end.score <= target and end.seconds <= 120
    return f"{end.seconds:.1f} s" if is_met else f"no: {end.score:.1e}"


def selection():
    def rows():
        for label, game in _HELD_OUT.items():
            best = _fixed_rule(game)
            yield [
                label,
                f"{best.score:.1e} (`{best.rule}`)",
                *(
                    ", ".join(
                        _race(game, best.score, _FROM_CFR | options | {"seed": int(seed)})
                        for seed in _SEEDS.value
                    )
                    for options in _SELECTORS.values()
                ),
            ]

    header = ["Game", "The best rule in 20 s", *_SELECTORS]
    harness.print_table("From cfr: the time to reach that, up to 120 s", header, rows())


def work():
    """As `selection`, in slices. A seed repeats those on any machine, and they omit compiling."""

    def slices(game, target, seed, options):
        options = _FROM_CFR | options | {"seed": int(seed)}
        solver = ospiel_ext.make_solver("rlccfr", pyspiel.load_game(game), **options)
        solver.run(_MOST_SLICES, target_exploitability=target, eval_every=1, progress=False)
        return str(solver.iteration) if solver.exploitability() <= target else "no"

    def rows():
        for label, game in _HELD_OUT.items():
            target = _fixed_rule(game).score
            selectors = list(_SELECTORS.values())[:2]
            each = (
                ", ".join(slices(game, target, s, own) for s in _SEEDS.value) for own in selectors
            )
            yield [label, *each]

    harness.print_table("From cfr: the slices to reach it", ["Game", *list(_SELECTORS)[:2]], rows())


def figures():
    panels = []
    rows = []
    baselines = {name: {} for name in ("cfr", "lcfr", "ecfr", "dcfr", "mccfr")}
    baselines["deep_cfr"] = {"merge": True}
    for label, game in list(_GAMES.items())[:4]:
        curves = {
            name: harness.curve(
                name, game, {"seconds": 10 if name == "deep_cfr" else 3}, seed=1, **options
            )
            for name, options in baselines.items()
        }
        speeds = [f"{points[-1].iteration / points[-1].seconds:,.3g}" for points in curves.values()]
        budget = {"seconds": 20, "target_exploitability": _SOLVED}
        curves["rlccfr"] = harness.curve("rlccfr", game, budget, seed=1, **_UNTRAINED)
        curves["rlccfr, paper"] = harness.curve(
            "rlccfr", game, {"seconds": 20}, seed=1, preset="paper"
        )
        panels.append((label, "seconds", curves))
        rows.append([label, *speeds, f"{curves['rlccfr, paper'][-1].exploitability:.1e}"])
    harness.plot("rlccfr", panels)
    header = ["Game", *(f"`{name}`" for name in baselines), "`preset=paper` after 20 s"]
    harness.print_table("Table 4: iterations a second", header, rows)


def main(_):
    harness.run_parts([all_336, selection, work, figures], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
