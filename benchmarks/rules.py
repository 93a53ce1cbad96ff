"""Exploitability of the full-width rules, which decides the command's default.

python benchmarks/rules.py --parts=every_rule,long_runs
"""

import harness
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.registry import RULES

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_POKER = ("kuhn_poker", "leduc_poker", "python_no_limit_leduc(stack=3)", "python_one_card_poker")
_POKER += ("python_preflop_nlhe(stack=10,abstraction=large)",)
_GAMES = {
    "Leduc": "leduc_poker",
    "No-limit Leduc": "python_no_limit_leduc",
    "Liar's dice 4": "liars_dice(dice_sides=4)",
    "Goofspiel 4": "goofspiel(num_cards=4,imp_info=True,points_order=descending)",
    "Kuhn, 3 players": "kuhn_poker(players=3)",
    "Battleship": "battleship(board_width=2,board_height=2,ship_sizes=[2],ship_values=[2],"
    "num_shots=3,allow_repeated_shots=false)",
}


def every_rule() -> None:
    games = [pyspiel.load_game(name) for name in _GAMES.values()]

    def row(name: str) -> list[str]:
        solvers = [ospiel_ext.make_solver(name, game) for game in games]
        for solver in solvers:
            solver.run(1000, progress=False)
        return [f"`{name}`", *(f"{max(0, solver.exploitability()):.1e}" for solver in solvers)]

    rows = map(row, [*RULES, "mmd"])
    harness.print_table("Exploitability after 1,000 iterations", ["Rule", *_GAMES], rows)


def long_runs() -> None:
    """Where, in poker, the predictive rule overtakes the other."""
    marks = (100, 1000, 3000, 10_000, 30_000)

    def row(game: str, name: str) -> list[str]:
        solver = ospiel_ext.make_solver(name, pyspiel.load_game(game))
        scores = []
        for mark in marks:
            solver.run(mark - solver.iteration, progress=False)
            scores.append(f"{max(0, solver.exploitability()):.1e}")
        return [f"`{game}`", f"`{name}`", *scores]

    rows = (row(game, name) for game in _POKER for name in ("dcfr_plus", "pdcfr_plus"))
    header = ["Game", "Rule", *(f"{mark:,}" for mark in marks)]
    harness.print_table("Exploitability by iterations", header, rows)


def main(_: list[str]) -> None:
    harness.run_parts([every_rule, long_runs], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
