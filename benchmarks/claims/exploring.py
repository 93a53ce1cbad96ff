"""Measures a method that learns an unknown game: by its own average, and after a final solve."""

import copy
import dataclasses
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import pyspiel

import ospiel_ext
from claims.records import Job
from ospiel_ext.algorithms.cfr.iteration import average_strategies
from ospiel_ext.algorithms.vcfr import posterior
from ospiel_ext.algorithms.vcfr.config import VCFRConfig
from ospiel_ext.core import random
from ospiel_ext.core.precision import x64

_STRIDE = 10  # rounds between two looks at the strategies of a method that has no posterior


def by_rounds(job: Job) -> Iterator[dict[str, float]]:
    """Finds NashConv in the true game after each number of rounds.

    A method without a posterior gets one for the final solve. It comes from as many further
    episodes, which are played as the method plays in every tenth round.
    """
    game = pyspiel.load_game(job.game)
    solver = ospiel_ext.make_solver(job.algorithm, game, seed=job.seed, **job.options)
    has_belief = job.algorithm in ("vcfr", "psrl_cfr")
    watcher = solver if has_belief else ospiel_ext.make_solver("psrl_cfr", game)
    belief = watcher.state.belief
    for rounds in job.marks:
        if has_belief:
            solver.run(rounds - solver.iteration, progress=False)
            belief = solver.state.belief
        while solver.iteration < rounds:
            with x64():
                belief = _with_replays(
                    watcher.algorithm.shape,
                    watcher.algorithm._simulated,
                    belief,
                    solver.state.tables,
                    random.host_key(job.seed, solver.iteration),
                    job.options["exploration"],
                    meets_average=job.algorithm == "fsp",
                )
            solver.run(_STRIDE, progress=False)
        yield {
            "episodes": 2 * rounds,
            "nash_conv": _nash_conv(solver, belief, 0) if has_belief else solver.nash_conv(),
            "solved": _nash_conv(watcher, belief, VCFRConfig.solve_iterations),
        }


@functools.partial(jax.jit, static_argnames="meets_average")
def _with_replays(shape, true_game, belief, tables, key, exploration, meets_average):
    """Returns the belief after `_STRIDE` rounds that are played as a method now plays them."""
    others = [table.strategy for table in tables]
    if meets_average:
        others = average_strategies(shape.treeplexes, tables)
    strategies = []
    for player, (treeplex, table) in enumerate(zip(shape.treeplexes, tables, strict=True)):
        uniform = treeplex.join(treeplex.normalize(treeplex.split(0 * table.average)))
        exploring = (1 - exploration) * treeplex.join(table.strategy) + exploration * uniform
        pair = [exploring, treeplex.join(others[player])][:: 1 - 2 * player]
        strategies.append(jnp.stack(pair * _STRIDE))
    return posterior.observe(shape, belief, *true_game(strategies, key)[:2])


def _nash_conv(solver, belief, solve_iterations):
    algorithm = copy.copy(solver.algorithm)
    algorithm.config = dataclasses.replace(solver.config, solve_iterations=solve_iterations)
    with x64():
        return algorithm.score(solver.state._replace(belief=belief)).nash_conv
