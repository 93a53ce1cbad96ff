"""Deep CFR on ranges: exact exploitability against time, matches with any size, and speed.

python benchmarks/deep_cfr_ranges.py --parts=small,limit,large,flop,preflop,bounds,stack16,speed
"""

import dataclasses
import math
import time
from functools import partial

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.core import record, workers
from ospiel_ext.core.records import fields_of
from ospiel_ext.envs import numpy_envs
from ospiel_ext.poker.algorithms.deep_cfr import algorithm as ranges
from ospiel_ext.poker.algorithms.deep_cfr import flop_sample
from ospiel_ext.poker.algorithms.deep_cfr.gradient import RangeTraversal
from ospiel_ext.poker.ranges import spots
from ospiel_ext.policies.batches import draw_actions

_PARTS = flags.DEFINE_list("parts", None, "Which experiments to run; by default all.")
_SEEDS = flags.DEFINE_multi_integer("seed", (11, 12, 13), "The seeds; some parts take the first.")
_MINUTES = flags.DEFINE_multi_float("minutes", None, "When to score, in place of a part's times.")
_PREFLOP = "python_preflop_nlhe"
_FLOP = "python_flop_nlhe"
_HANDS = 2_000_000
_LARGE_MINUTES = (10, 20, 40)


def _policies(algorithm, game, seed, minutes, **options):
    seconds = [60 * mark for mark in minutes]
    return harness.policies_after(algorithm, game, seconds, seed=seed, **options)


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
    _curves(f"{_FLOP}(abstraction=small)", [(2, 5, 10, 20, 30), (10,), (10,)])


def limit():
    _curves("python_flop_limit_holdem", [(2, 20)])


def large():
    _curves(f"{_FLOP}(abstraction=large)", [_LARGE_MINUTES] * 3)


def _pair(full, menu, seed):
    """The continuous policy, and that of `large` with another seed, at the first of the times."""
    minutes = _MINUTES.value or _LARGE_MINUTES[:1]
    ((_, any_size),) = _policies("continuous_deep_cfr", full, seed + 100, minutes[:1])
    table = {"merge": True} if menu.startswith(_PREFLOP) else {}  # That game is enumerated.
    (_, with_menu), *_ = _policies("deep_cfr", menu, seed, minutes, **table)
    return any_size, with_menu


def _matches(name):
    def rows():
        for seed in _SEEDS.value:
            pair = _pair(name, f"{name}(abstraction=large)", seed)
            won = ospiel_ext.match(pyspiel.load_game(name), *pair, _HANDS)
            yield [seed, f"{won.mbb_per_game:.1f} ± {500 * won.stderr:.1f}"]

    harness.print_table(f"Any size against `large` in {name}", ["Seed", "It wins, mbb/g"], rows())


def flop():
    _matches(_FLOP)


def preflop():
    """Here `large` is enumerated, so its default has a regret table."""
    _matches(_PREFLOP)


def _bound(game, policy):
    start = time.perf_counter()
    found = ospiel_ext.exploitability_bound(game, policy)
    seconds = harness.duration(time.perf_counter() - start)
    return [f"{found.mbb_per_game:.1f} ± {500 * found.stderr:.1f}", found.num_flops, seconds]


def bounds():
    """The lower bound in the whole game."""
    pair = _pair(_FLOP, f"{_FLOP}(abstraction=large)", _SEEDS.value[0])
    names = "Any size", "`large`"
    rows = ([name, *_bound(pair[0].game, x)] for name, x in zip(names, pair, strict=True))
    harness.print_table(_FLOP, ["Policy", "Lower bound, mbb/g", "Flops", "Time"], rows)


def stack16():
    """Here the game with every size can be scored exactly, which shows how tight the bound is."""
    minutes = _MINUTES.value or (2, 10)
    policies = _policies("continuous_deep_cfr", f"{_FLOP}(stack=16)", _SEEDS.value[0], minutes)
    rows = (
        [f"{own:g}", _score(x.game, x), *_bound(x.game, x)]
        for own, (_, x) in zip(minutes, policies, strict=True)
    )
    header = ["Minutes", "Exploitability, mbb/g", "Lower bound", "Flops", "Its time"]
    harness.print_table("Any size at stack 16", header, rows)


def speed():
    """A step's products are counted in its program, so they are those that it really makes."""
    square = jnp.ones((1024, 1024))
    product = jax.jit(lambda x: x @ x)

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
            fit, counts = _fit_alone(solver)
            times = harness.race(
                {
                    "steps": solver.run,
                    "fit": harness.repeat(fit),
                    "matmul": harness.repeat(lambda: product(square).block_until_ready()),
                    "policy": harness.repeat(lambda p=policy, b=batch: p.probabilities(b, 0)),
                }
            )
            limit = 2 * 1024**3 / times["matmul"]
            steps = (times["steps"] / 20, times["fit"])
            shares = [
                f"{harness.duration(own)}, {count / own / limit:.0%}"
                for own, count in zip(steps, counts, strict=True)
            ]
            answers = len(batch.hole) / times["policy"]
            yield [f"`{name}`", f"{limit / 1e9:.0f}", *shares, f"{answers:,.0f}"]

    header = ["Game", "A matmul's GFLOP/s", "A whole step, and its share of that", "Its fit alone"]
    harness.print_table("Deep CFR on ranges", [*header, "A policy's decisions a second"], rows())


def _decisions(policy):
    """The first player's decisions in 50,000 hands of self-play."""
    rng = np.random.default_rng(0)
    batches = []
    games = numpy_envs.PokerGames(policy.game, 50_000, rng)
    for player, own, batch in numpy_envs.turns(games):
        batches += [batch] * (player == 0)
        games.apply(own, draw_actions(policy.probabilities(batch, player), rng.random(len(own))))
    return spots.Spots(*map(np.vstack, zip(*batches, strict=True)))


@record
class _KnownErrors(RangeTraversal):
    """Fits the towers to errors that are given, so it makes no pass over the tree."""

    errors: list = dataclasses.field(kw_only=True)

    def regrets(self, rounds, flops, use):
        return self.errors


def _fit_alone(solver):
    """Returns a step without its sampling and regrets; and the operations of both kinds of step."""
    inner = solver.algorithm
    state = solver.state
    count = solver.config.num_trees
    traversal = inner._traversal
    params = state.params
    step = np.float32(1)
    flops = flop_sample.draw_flops(
        inner._holdings, np.random.default_rng(0), (solver.config.num_flops,)
    )
    tree = inner._whole_tree or ranges._tree(traversal, params, flops, np.uint32([0, 0]))
    errors = jax.jit(
        lambda own: own.regrets(
            own.embed(params, tree, flops), flops, partial(own.targets.errors, 1.0, None)
        )
    )(traversal)
    known = _KnownErrors(**fields_of(traversal), errors=errors)

    def gradient(_):
        return jax.block_until_ready(ranges._gradient(known, params, tree, flops, step))[0]

    def operations(function, *inputs):
        return _operations(jax.make_jaxpr(function)(*inputs))

    updates = sum(
        operations(ranges._SOAP.update, own.params, own.optimizer) for own in state.towers
    )
    rounds = list(state.towers)

    @workers.one_blas_thread()
    def fit():
        rounds[:] = inner._stepped(rounds, workers.map_all(gradient, range(count)), step)

    each = (operations(own.gradient, params, tree, flops, step) for own in (traversal, known))
    return fit, [updates + count * own for own in each]


def _operations(program):
    """Counts those of matrix products, leaving out the ones that are only sometimes made."""
    total = 0
    for step in program.eqns:
        if step.primitive.name == "dot_general":
            (axes, _), _ = step.params["dimension_numbers"]
            summed = math.prod(step.invars[0].aval.shape[i] for i in axes)
            total += 2 * step.outvars[0].aval.size * summed
        inside = [own for own in step.params.values() if hasattr(own, "eqns")]
        total += step.params.get("length", 1) * sum(map(_operations, inside))
    return total


if __name__ == "__main__":
    parts = [small, limit, large, flop, preflop, bounds, stack16, speed]
    app.run(lambda _: harness.run_parts(parts, _PARTS.value))
