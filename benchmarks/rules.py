"""Exploitability of each full-width rule after 1,000 iterations, which decides the default."""

import harness
import pyspiel
from absl import app

import ospiel_ext
from ospiel_ext.algorithms.cfr.full_width import SOLVERS

_GAMES = {
    "Leduc": "leduc_poker",
    "No-limit Leduc": "python_no_limit_leduc",
    "Liar's dice 4": "liars_dice(dice_sides=4)",
    "Goofspiel 4": "goofspiel(num_cards=4,imp_info=True,points_order=descending)",
    "Kuhn, 3 players": "kuhn_poker(players=3)",
    "Battleship": "battleship(board_width=2,board_height=2,ship_sizes=[2],ship_values=[2],"
    "num_shots=3,allow_repeated_shots=false)",
}


def main(_: list[str]) -> None:
    games = [pyspiel.load_game(name) for name in _GAMES.values()]

    def row(name: str) -> list[str]:
        solvers = [ospiel_ext.make_solver(name, game) for game in games]
        for solver in solvers:
            solver.run(1000, progress=False)
        return [f"`{name}`", *(f"{max(0, solver.exploitability()):.1e}" for solver in solvers)]

    rows = map(row, [*(solver.name for solver in SOLVERS), "mmd"])
    harness.print_table("Exploitability after 1,000 iterations", ["Rule", *_GAMES], rows)


if __name__ == "__main__":
    app.run(main)
