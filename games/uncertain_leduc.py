"""Solves one environment of uncertain-reward Leduc, and shows that it says little of another."""

import pyspiel
from absl import app, flags

import ospiel_ext

_MAX_BID = flags.DEFINE_integer("max_bid", 4, "The highest bid.")
_SEED = flags.DEFINE_integer("seed", 0, "The seed of the environment.")


def main(_: list[str]) -> None:
    game, other = (
        pyspiel.load_game("python_uncertain_leduc", {"max_bid": _MAX_BID.value, "seed": seed})
        for seed in (_SEED.value, _SEED.value + 1)
    )
    solver = ospiel_ext.make_solver("pdcfr_plus", game)
    solver.run(1000)
    print(f"Exploitability where it was solved: {solver.exploitability():.6f}")
    print(
        f"In the next seed's game: {ospiel_ext.exploitability(other, solver.average_policy()):.6f}"
    )


if __name__ == "__main__":
    app.run(main)
