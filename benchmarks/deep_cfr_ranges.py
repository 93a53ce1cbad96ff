"""Deep CFR on ranges: exact exploitability against time, matches with any size, and speed.

python benchmarks/deep_cfr_ranges.py --parts=small,limit,large,matches,stack10,speed
"""

import math

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.algorithms.deep_cfr_ranges import flop_sample
from ospiel_ext.evaluation import host_games
from ospiel_ext.policies.batched import draw_actions
from ospiel_ext.ranges import spots

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_SEEDS = flags.DEFINE_multi_integer("seed", (11, 12, 13), "The seeds; some parts take the first.")
_MINUTES = flags.DEFINE_multi_float("minutes", None, "When to score, in place of a part's times.")
_PREFLOP, _FLOP = "python_preflop_nlhe", "python_flop_nlhe"
_HANDS = 2_000_000


def _policies(algorithm, game, seed, minutes):
    return harness.policies_after(algorithm, game, [60 * own for own in minutes], seed=seed)


def _curves(game, runs):
    """`runs` has the minutes for each of the first seeds."""

    def rows():
        for seed, minutes in zip(_SEEDS.value, runs, strict=False):
            minutes = _MINUTES.value or minutes
            for own, (iteration, policy) in zip(
                minutes, _policies("deep_cfr", game, seed, minutes), strict=True
            ):
                yield [seed, f"{own:g}", iteration, _score(policy.game, policy)]

    harness.print_table(game, ["Seed", "Minutes", "Iterations", "Exploitability, mbb/g"], rows())


def _score(game, policy):
    return f"{500 * ospiel_ext.exploitability(game, policy):.1f}"


def small():
    _curves(f"{_FLOP}(abstraction=small)", [(2, 10, 20, 30), (10,), (10,)])


def limit():
    _curves("python_flop_limit_holdem", [(2, 20)])


def large():
    _curves(f"{_FLOP}(abstraction=large)", [(5, 20)])


def _pair(full, menu, seed):
    """The continuous policy, and that of `large` with another seed."""
    minutes = (_MINUTES.value or [10])[-1:]
    ((_, any_size),) = _policies("continuous_deep_cfr", full, seed, minutes)
    ((_, with_menu),) = _policies("deep_cfr", menu, seed + 100, minutes)
    return any_size, with_menu


def matches():
    """Before the flop, `large` is enumerated, so its default has a regret table."""

    def rows():
        for name in (_FLOP, _PREFLOP):
            for seed in _SEEDS.value:
                pair = _pair(name, f"{name}(abstraction=large)", seed)
                won = ospiel_ext.match(pyspiel.load_game(name), *pair, _HANDS)
                yield [name, seed, f"{won.mbb_per_game:.1f} ± {500 * won.stderr:.1f}"]

    harness.print_table("Any size against `large`", ["Game", "Seed", "It wins, mbb/g"], rows())


def stack10():
    pair = _pair(f"{_FLOP}(stack=10)", f"{_FLOP}(stack=10,abstraction=large)", _SEEDS.value[0])
    row = [_score(pair[0].game, policy) for policy in pair]
    harness.print_table(
        "Exploitability in the full game at stack 10, mbb/g", ["Any size", "`large`"], [row]
    )


def speed():
    """A step's products are counted in its program, so they are those that it really makes."""
    square, product = jnp.ones((1024, 1024)), jax.jit(lambda x: x @ x)

    def rows():
        for algorithm, name in [
            ("deep_cfr", f"{_FLOP}(abstraction=small)"),
            ("deep_cfr", f"{_FLOP}(abstraction=large)"),
            ("continuous_deep_cfr", _FLOP),
        ]:
            solver = ospiel_ext.make_solver(algorithm, pyspiel.load_game(name), train_steps=20)
            solver.run(20)
            policy = solver.average_policy()
            batch = _decisions(policy)
            times = harness.race(
                {
                    "steps": solver.run,
                    "matmul": harness.repeat(lambda: product(square).block_until_ready()),
                    "policy": harness.repeat(lambda p=policy, b=batch: p.probabilities(b, 0)),
                }
            )
            step, limit = times["steps"] / 20, 2 * 1024**3 / times["matmul"]
            ours = solver.config.num_trees * _gradient_flops(solver) / step
            shares = f"{ours / 1e9:.0f} of {limit / 1e9:.0f} ({ours / limit:.0%})"
            yield [
                f"`{name}`",
                harness.duration(step),
                shares,
                f"{len(batch.hole) / times['policy']:,.0f}",
            ]

    header = ["Game", "A step", "GFLOP/s, of a plain matmul's", "A policy's decisions a second"]
    harness.print_table("Deep CFR on ranges", header, rows())


def _decisions(policy):
    """The first player's decisions in 50,000 hands of self-play."""
    rng, batches = np.random.default_rng(0), []
    games = host_games.PokerGames(policy.game, 50_000, rng)
    for player, own, batch in host_games.turns(games):
        batches += [batch] * (player == 0)
        games.apply(own, draw_actions(policy.probabilities(batch, player), rng.random(len(own))))
    return spots.Spots(*map(np.vstack, zip(*batches, strict=True)))


def _gradient_flops(solver):
    inner, params = solver._inner, solver._run.state.params
    flops = flop_sample.draw_flops(
        inner._holdings, np.random.default_rng(0), (solver.config.num_flops,)
    )
    traversal = inner._traversal
    tree = inner._whole_tree or jax.eval_shape(traversal.tree, params, flops, np.uint32([0, 0]))

    def count(program):
        total = 0
        for step in program.eqns:
            if step.primitive.name == "dot_general":
                (axes, _), _ = step.params["dimension_numbers"]
                total += (
                    2
                    * step.outvars[0].aval.size
                    * math.prod(step.invars[0].aval.shape[i] for i in axes)
                )
            inside = [own for own in step.params.values() if hasattr(own, "eqns")]
            total += step.params.get("length", 1) * sum(map(count, inside))
        return total

    return count(jax.make_jaxpr(traversal.gradient)(params, tree, flops))


if __name__ == "__main__":
    app.run(
        lambda _: harness.run_parts([small, limit, large, matches, stack10, speed], _PARTS.value)
    )
