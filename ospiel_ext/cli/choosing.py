"""Makes the solver of a new run, and chooses its algorithm if none is named."""

import sys
from typing import Any

import pyspiel

from ospiel_ext import errors, registry
from ospiel_ext.core import limits
from ospiel_ext.envs.host_cost import host_cost
from ospiel_ext.games.base import Game
from ospiel_ext.games.forms import forms_of
from ospiel_ext.games.identity import simultaneous_original
from ospiel_ext.inspection import TENSORS, provided
from ospiel_ext.options import Values
from ospiel_ext.solving.budget import Budget
from ospiel_ext.solving.solver import Solver
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.walk import estimate_nodes

_LEAST_WALK_SECONDS = 5  # Enumerating the game may always take this long, whatever the time limit.


def new_solver(
    game: pyspiel.Game,
    name: str | None,
    general: Values,
    chosen: Values,
    budget: Budget,
    announces: bool,
) -> Solver:
    """Returns the solver of a new run. A choice that may surprise the user is always printed.

    Args:
        game: the game.
        name: the algorithm, or None for the best one for the game and the budget.
        general: the arguments that every solver takes, such as the seed.
        chosen: the options that the user gave.
        budget: the run's limits.
        announces: whether to say what is being solved, and why with this algorithm.
    """

    def start(name: str, reason: str, announces: bool, **more: Any) -> Solver:
        solver_class = registry.SOLVERS[name]
        if (
            budget.iterations
            and hasattr(solver_class.Config, "horizon")
            and "horizon" not in chosen
        ):
            more["horizon"] = budget.iterations
        if announces:
            print(f"Solving {game} with {name}{reason}.", file=sys.stderr, flush=True)
        return solver_class(game, **general, **chosen, **more)

    if name and _can_sample(name) and not chosen and _is_too_slow_to_walk(game, budget):
        reason = ", with max_nodes=1, as enumerating it would take longer than --seconds"
        return start(name, reason, True, max_nodes=1)
    if name is not None:
        return start(name, "", announces)
    try:
        table, why = forms_of(game).best_exact_method(budget, chosen.get("max_nodes"))
        return start(table, f", if it fits in a table: {why}", announces)
    except errors.GameTooLargeError:
        if not _may_sample_instead(game, chosen, budget):
            raise
        sampler, why = forms_of(game).best_sampling_method()
        return start(sampler, f", as it is too large for a table: {why}", True)


def _may_sample_instead(game: pyspiel.Game, chosen: Values, budget: Budget) -> bool:
    """Returns whether networks could do the job. A spot, a target or locks need an exact result."""
    is_exact_job = (
        forms_of(game).needs_exact_solution
        or budget.target_exploitability is not None
        or bool(chosen.keys() & {"locks", "warm_start"})
    )
    return not is_exact_job and provided(turn_based(game), *TENSORS) is not None


def _can_sample(name: str) -> bool:
    # Exactly the solvers with networks have the option `native`.
    return hasattr(registry.SOLVERS[name].Config, "native")


def _is_too_slow_to_walk(game: pyspiel.Game, budget: Budget) -> bool:
    """Returns whether enumerating a user's Python game would by itself pass the time limit."""
    if budget.seconds is None or budget.target_exploitability is not None:
        return False
    original = simultaneous_original(game := turn_based(game))
    is_quick = isinstance(original, Game) or forms_of(game).has_jax_rules
    if is_quick or not hasattr(original, "make_py_observer"):
        return False
    most = limits.DEFAULT_MAX_NODES
    nodes = estimate_nodes(game, most)
    seconds = nodes * host_cost(game).decision
    return nodes <= most and seconds > max(budget.seconds, _LEAST_WALK_SECONDS)
