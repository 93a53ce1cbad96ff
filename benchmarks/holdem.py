"""The hold'em environment against `universal_poker`, and exact solutions before the flop."""

from random import Random

import harness
import jax
import jax.numpy as jnp
import pyspiel
from absl import app
from harness import duration

from ospiel_ext.core import random
from ospiel_ext.envs import episodes
from ospiel_ext.poker.envs.poker_env import PokerStates, poker_environment

_BATCH = 4096
_UNIVERSAL_POKER = (
    "universal_poker(betting=nolimit,numPlayers=2,numRounds=2,blind=1 2,firstPlayer=1 2,numSuits=4,"
    "numRanks=13,numHoleCards=2,numBoardCards=0 3,stack=100 100,bettingAbstraction={})"
)
_SOLVE = """
import ospiel_ext, pyspiel
solver = ospiel_ext.make_solver("dcfr", pyspiel.load_game("python_preflop_nlhe({parameters})"))
solver.run(target_exploitability={mbb} * 2 / 1000)
print(f"{{solver.exploitability() * 1000 / 2:.3g}} mbb/g at iteration {{solver.iteration}}")
"""


def _environment_row(abstraction: str, their_name: str) -> list[str]:
    """Draws each move from weights over all legal actions, as the solvers do."""
    env = poker_environment(pyspiel.load_game(f"python_flop_nlhe(abstraction={abstraction})"))
    key = jnp.asarray(random.key(0))

    @jax.jit
    def play(batch: int) -> jax.Array:
        games = batch * _BATCH + jnp.arange(_BATCH)

        def act(states: PokerStates, player: jax.Array, _: None) -> tuple[jax.Array, None]:
            weights = env.legal(states).T.astype(jnp.float32)
            return episodes.sample_actions(env, key, games, states, weights), None

        return env.returns(episodes.play(env, key, env.reset(key, games), act, None)[0]).mean(0)

    game = pyspiel.load_game(_UNIVERSAL_POKER.format(their_name))
    rng = Random(0)

    def play_theirs() -> list[float]:
        state = game.new_initial_state()
        while not state.is_terminal():
            state.apply_action(rng.choice(state.legal_actions()))
        return state.returns()

    compile_time = harness.seconds(lambda: play(0).block_until_ready())
    times = harness.race(
        {
            "ours": lambda n: jax.block_until_ready([play(batch) for batch in range(n)]),
            "theirs": harness.repeat(play_theirs),
        }
    )
    ours = times["ours"] / _BATCH
    theirs = times["theirs"]
    ratio = f"{theirs / ours:.1f}x"
    return [f"`{abstraction}`", duration(ours), duration(theirs), ratio, duration(compile_time)]


def _solve_row(parameters: str, mbb: float) -> list[str]:
    time, memory, result = harness.cold_process(_SOLVE.format(parameters=parameters, mbb=mbb))
    return [f"`{parameters}`", result, duration(time), f"{memory:.2f} GB"]


def main(_: list[str]) -> None:
    header = ["Abstraction", "Ours", "`universal_poker` from Python", "Ratio", "Compiling"]
    rows = [_environment_row("large", "fchpa"), _environment_row("none", "fullgame")]
    harness.print_table("A random hand of flop hold'em", header, rows)
    harness.print_table(
        "DCFR on preflop hold'em, from a cold process",
        ["Game", "Exploitability", "Time", "Peak memory"],
        (_solve_row(*job) for job in [("abstraction=large", 0.1), ("stack=20", 1)]),
    )


if __name__ == "__main__":
    app.run(main)
