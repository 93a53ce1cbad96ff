"""Games that are stepped in Python: the time to a first result, and the overhead over pyspiel.

python benchmarks/host.py --parts=first_result,overhead
"""

import random
import time

import harness
from absl import app, flags

import ospiel_ext
from ospiel_ext.envs.host_env import Host
from ospiel_ext.trees.loading import chance_action

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_GAMES = flags.DEFINE_list(
    "games",
    "python_block_dominoes,python_team_dominoes,dark_hex(obstype=reveal-numturns)",
    "Strings.",
)
_ALGORITHMS = ("deep_cfr", "dncfr", "nfsp")


def first_result():
    def seconds(game, name):
        program = f"import ospiel_ext as o; o.make_solver({name!r}, o.load_game({game!r})).run(1)"
        return f"{harness.cold_process(program)[0]:.1f} s"

    rows = ([game, *(seconds(game, name) for name in _ALGORITHMS)] for game in _GAMES.value)
    harness.print_table(
        "From a cold start to the first iteration's end", ["Game", *_ALGORITHMS], rows
    )


def _plain(game, copies):
    """Seconds a decision, in random games that make pyspiel's usual calls and nothing else."""
    rng = random.Random(0)
    decisions = 0
    start = time.perf_counter()
    while time.perf_counter() - start < 1:
        state = game.new_initial_state()
        while not state.is_terminal():
            if state.is_chance_node():
                state.apply_action(chance_action(state, rng.random()))
                continue
            state.information_state_tensor()
            action = rng.choice(state.legal_actions())
            decisions = decisions + 1
            state = state.clone() if copies else state
            state.apply_action(action)
    return (time.perf_counter() - start) / decisions


def overhead():
    spent = []
    moves = []

    def timed(method):
        def call(host, *arguments):
            start = time.perf_counter()
            if method.__name__ == "step":
                moves.append(((arguments[2] >= 0) & (arguments[1].handle >= 0)).sum())
            result = method(host, *arguments)
            spent.append(time.perf_counter() - start)
            return result

        return call

    def row(game, name):
        solver = ospiel_ext.make_solver(name, ospiel_ext.load_game(game))
        solver.run(1)
        spent.clear(), moves.clear()
        whole = harness.seconds(lambda: solver.run(2)) / sum(moves)
        stepping = sum(spent) / sum(moves)
        plain = _plain(solver.game, copies=name != "nfsp")
        return [
            game,
            name,
            *map(harness.duration, (plain, stepping, whole)),
            f"{stepping / plain:.2f}",
        ]

    for name in ("reset", "step", "observe"):
        setattr(Host, name, timed(getattr(Host, name)))
    header = ["Game", "Solver", "Plain pyspiel", "Our stepping", "With the networks", "Ratio"]
    rows = (row(game, name) for game in _GAMES.value for name in ("deep_cfr", "nfsp"))
    harness.print_table("The time for a move", header, rows)


def main(_):
    harness.run_parts([first_result, overhead], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
