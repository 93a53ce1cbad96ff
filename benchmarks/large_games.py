"""Games with billions of histories: the time of exact scores, of solving them, and of play in JAX.

python benchmarks/large_games.py --parts=scores,abrupt,solve,play

Run it on an idle machine. Each score and each solution is in a new process, with compiling.
"""

import harness
import jax
import jax.numpy as jnp
import pyspiel
from absl import app, flags
from harness import duration

from ospiel_ext.core import random
from ospiel_ext.envs import episodes
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.trees.loading import turn_based

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_DICE = "liars_dice(numdice=2,dice_sides=5)"
_CLASSICAL = ("phantom_ttt", "dark_hex", _DICE)
_ABRUPT = ("phantom_ttt(gameversion=abrupt)", "dark_hex(gameversion=adh)")
_BATCH = 4096
_PPO_STEPS = 10_000_000

_START = """
import time, pyspiel, ospiel_ext
game = pyspiel.load_game({game!r})
def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
"""
_UNIFORM = 'print(f"{{ospiel_ext.exploitability(game, pyspiel.UniformPolicy()):.7f}}")'
_LATER_SCORES = """
table = ospiel_ext.best_response(game, pyspiel.UniformPolicy())
solver = ospiel_ext.make_solver("ppo", game)
solver.run(1)
for policy in (table, table, solver.average_policy()):
    print(timed(lambda: ospiel_ext.exploitability(game, policy)))
"""
_SOLVE = """
solver = ospiel_ext.make_solver("pdcfr_plus", game)
solver.run(target_exploitability=1e-3)
value = ospiel_ext.expected_returns(game, solver.average_policy())[0]
print(solver.iteration, f"{{solver.exploitability():.2g}}", f"{{value:.4f}}")
"""
_PPO = f"""
solver = ospiel_ext.make_solver("ppo", game, seed=21)
while solver.touched_nodes - solver.episodes < {_PPO_STEPS}:
    solver.evaluate_and_update_policy()
"""


def _cold(game, program):
    seconds, gigabytes, output = harness.cold_process((_START + program).format(game=game))
    return duration(seconds), f"{gigabytes:.1f} GB", output.split()


def _first_score(game):
    seconds, memory, (score,) = _cold(game, _UNIFORM)
    return [f"`{game}`", score, seconds, memory]


_FIRST_HEADER = ["Game", "The uniform policy", "The first score", "Peak memory"]


def scores():
    def row(game):
        _, *later = map(float, _cold(game, _LATER_SCORES)[2])
        return [*_first_score(game), *map(duration, later)]

    header = [*_FIRST_HEADER, "A table, once built", "A default network"]
    harness.print_table("Exact scores", header, map(row, _CLASSICAL))


def abrupt():
    harness.print_table("The streamed walk", _FIRST_HEADER, map(_first_score, _ABRUPT))


def solve():
    def row(game):
        seconds, memory, results = _cold(game, _SOLVE)
        return [f"`{game}`", *results, seconds, memory]

    header = ["Game", "Iterations", "Exploitability", "Player 0's value", "Time", "Peak memory"]
    harness.print_table("`pdcfr_plus` to 1e-3", header, map(row, _CLASSICAL))


def _play_row(name):
    """OpenSpiel plays whole games in C++, between its own random bots."""
    game = turn_based(pyspiel.load_game(name))
    env = make_environment(game)
    key = jnp.asarray(random.key(0))

    @jax.jit
    def play(batch):
        games = batch * _BATCH + jnp.arange(_BATCH)

        def act(states, player, _):
            weights = env.legal(states).T.astype(jnp.float32)
            return episodes.sample_actions(env, key, games, states, weights), None

        ends, _ = episodes.play(env, key, env.reset(key, games), act, None)
        return env.depth(ends).mean(), env.returns(ends).mean(axis=0)

    bots = [pyspiel.make_uniform_random_bot(player, player) for player in (0, 1)]
    times = harness.race(
        {
            "ours": lambda n: jax.block_until_ready([play(batch) for batch in range(n)]),
            "theirs": harness.repeat(
                lambda: pyspiel.evaluate_bots(game.new_initial_state(), bots, 0)
            ),
        }
    )
    length = float(play(0)[0])
    ours = length * _BATCH / times["ours"]
    theirs = length / times["theirs"]
    return [f"`{name}`", f"{ours / 1e6:.1f}", f"{theirs / 1e6:.2f}", f"{ours / theirs:.0f}x"]


def play():
    header = ["Game", "Ours", "OpenSpiel's C++, on one core", "Ratio"]
    rows = map(_play_row, [*_CLASSICAL, "goofspiel(imp_info=True)"])
    harness.print_table("Random play, in millions of steps a second", header, rows)
    seconds, memory, _ = _cold("phantom_ttt", _PPO)
    header = ["Game", "Time", "Peak memory"]
    harness.print_table(
        f"{_PPO_STEPS:,} steps of `ppo`", header, [["`phantom_ttt`", seconds, memory]]
    )


def main(_):
    harness.run_parts([scores, abrupt, solve, play], _PARTS.value)


if __name__ == "__main__":
    app.run(main)
