"""Solves Royal poker, and lets the solution play one hand against itself."""

import random

import pyspiel
from absl import app, flags

import ospiel_ext

_ITERATIONS = flags.DEFINE_integer("iterations", 1000, "Iterations of DCFR+.")
_SEED = flags.DEFINE_integer("seed", 0, "The seed of the hand.")


def main(_: list[str]) -> None:
    solver = ospiel_ext.make_solver("dcfr_plus", pyspiel.load_game("python_royal_poker"))
    solver.run(_ITERATIONS.value)
    print(f"Exploitability: {solver.exploitability():.6f} chips per game")
    policy = solver.average_policy()
    rng = random.Random(_SEED.value)
    state = solver.game.new_initial_state()
    while not state.is_terminal():
        chance = state.is_chance_node()
        moves = dict(state.chance_outcomes()) if chance else policy.action_probabilities(state)
        state.apply_action(rng.choices(list(moves), list(moves.values()))[0])
    print(state, state.returns())


if __name__ == "__main__":
    app.run(main)
