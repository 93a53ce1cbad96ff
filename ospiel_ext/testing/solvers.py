"""Checks that a solver or a sampler keeps its contract."""

import copy
import math
import pathlib
import tempfile
from typing import Any

import jax.numpy as jnp
import numpy as np
import pyspiel
from open_spiel.python.algorithms import exploitability as openspiel_exploitability

from ospiel_ext.algorithms.cfr.sampling import scheme_named, states_probabilities
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.files import load_policy, save_policy
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.solving.checkpoints import objects_needed
from ospiel_ext.solving.factory import load_solver, make_solver
from ospiel_ext.solving.solver import Solver, run_of
from ospiel_ext.storage import archive
from ospiel_ext.testing.failure import require
from ospiel_ext.trees.compiled import compile_game


def check_solver(
    name: str,
    game: pyspiel.Game | None = None,
    *,
    iterations: int = 1000,
    goal: float | None = 0.1,
    **options: Any,
) -> None:
    """Runs a registered algorithm on a small game, and checks what users rely on.

    A run that is made in pieces, or that goes through a checkpoint or a pickle, must equal an
    unbroken run with the same seed. `step` must leave its argument unchanged, and later iterations
    must leave a policy unchanged. The policy must survive its file, and OpenSpiel must score it as
    the solver does. If the algorithm claims to be deterministic, the seed must change nothing.

    Args:
        name: one of `algorithm_names()`.
        game: a game that is small enough for OpenSpiel to score; by default Kuhn poker.
        iterations: the length of the run that must reach the goal.
        goal: the exploitability to reach. With None, learning is not checked.
        **options: the algorithm's options.
    """
    game = game or pyspiel.load_game("kuhn_poker")

    def new_solver(seed: int = 7) -> Solver:
        return make_solver(name, game, seed=seed, **options)

    whole = new_solver()
    whole.run(8, progress=False)
    require(whole.touched_nodes > 0, f"{name} counts no touched nodes.")
    _check_pieces(whole, new_solver())
    _check_policy(whole)
    if whole.algorithm.is_deterministic:
        other = new_solver(seed=8)
        other.run(8, progress=False)
        require(_are_alike(whole, other), f"{name} says is_deterministic, but two seeds differ.")
    if goal is not None:
        whole.run(max(0, iterations - whole.iteration), progress=False)
        require(
            whole.exploitability() <= goal,
            f"After {whole.iteration} iterations {name} has the exploitability "
            f"{whole.exploitability():.4g}, which is above the goal of {goal}.",
        )


def check_sampler(name: str, k: int = 2) -> None:
    """Checks that a registered sampler is unbiased, on states with up to six actions.

    Over its uniform number, each legal action's weight must have a mean of 1. It must never follow
    an illegal action, or more actions than `max_followed` says. If it has the method
    `probabilities`, that must agree with how often it follows each action.

    Args:
        name: the sampler's name.
        k: its option `k`, if it takes one.
    """
    scheme: Any = scheme_named(name, k)
    rng = np.random.default_rng(0)
    draws = ((np.arange(100_000) + 0.5) / 100_000).astype(np.float32)
    for mask in ("1", "11", "101", "0111", "111111"):
        legal = np.array([mark == "1" for mark in mask])
        shares = legal * rng.uniform(0.2, 1, len(legal)).astype(np.float32)
        strategy = shares / shares.sum()
        batch = (jnp.tile(column[:, None], len(draws)) for column in (strategy, legal))
        weights = np.asarray(scheme(jnp.asarray(draws), *batch), np.float64)
        where = f"with the legal actions {np.flatnonzero(legal).tolist()}"
        require(weights.shape == (len(legal), len(draws)), f"{name} must return [A, B] weights.")
        require(not weights[~legal].any(), f"{name} follows an illegal action, {where}.")
        require(
            (weights != 0).sum(axis=0).max() <= scheme.max_followed(len(legal)),
            f"{name} follows more actions than max_followed says, {where}.",
        )
        means = weights[legal].mean(axis=1)
        require(
            np.allclose(means, 1, atol=0.01),
            f"{name} is biased: {where}, the mean weights are {means.round(3)}, and not 1.",
        )
        if states_probabilities(scheme):
            stated = scheme.probabilities(
                jnp.asarray(strategy[:, None]), jnp.asarray(legal[:, None])
            )
            require(
                np.allclose(np.ravel(stated), (weights != 0).mean(axis=1), atol=0.01),
                f"The probabilities of {name} are not those by which it follows actions, {where}.",
            )


def _check_pieces(whole: Solver, pieces: Solver) -> None:
    """Brings a new solver to the same iteration as `whole`, in every way that users may."""
    name = whole.name
    pieces.run(3, progress=False)
    snapshot = pieces.average_policy()
    early = _table(pieces, snapshot)
    with run_of(pieces).context():
        pieces.algorithm.step(pieces.state, pieces.iteration + 1)
    require(
        np.array_equal(_table(pieces, pieces.average_policy()), early),
        f"The step of {name} changed the state that it was given. Return a new state.",
    )
    pieces.evaluate_and_update_policy()
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "checkpoint.npz")
        pieces.save(path)
        needed = objects_needed(archive.read(path, "checkpoint").header)
        objects = {option: getattr(pieces.config, option) for option in needed}
        resumed = load_solver(path, game=pieces.game, **objects)
    continued = {"through a checkpoint": resumed, "through a copy": copy.deepcopy(pieces)}
    for way, solver in (continued | {"in pieces": pieces}).items():
        solver.run(whole.iteration - solver.iteration, progress=False)
        require(
            _are_alike(whole, solver),
            f"A run of {name} {way} differs from an unbroken run with the same seed. Keep all that "
            "changes in the state, and take all random numbers from the key.",
        )
    require(
        np.array_equal(_table(pieces, snapshot), early),
        f"Later iterations of {name} changed a policy that it had returned.",
    )


def _check_policy(solver: Solver) -> None:
    policy = solver.average_policy()
    with tempfile.TemporaryDirectory() as folder:
        save_policy(policy, pathlib.Path(folder, "policy.npz"), game=solver.game)
        network = vars(solver.config).get("network")
        is_needed = getattr(policy, "is_network", False) and not isinstance(network, str)
        loaded = load_policy(folder, game=solver.game, network=network if is_needed else None)
    require(
        np.array_equal(_table(solver, loaded), _table(solver, policy)),
        f"The policy of {solver.name} is not the same after it has been saved and loaded.",
    )
    expected = openspiel_exploitability.nash_conv(solver.game, policy)
    require(
        math.isclose(solver.nash_conv(), expected, rel_tol=1e-5, abs_tol=1e-6),
        f"{solver.name} reports NashConv {solver.nash_conv()}, and OpenSpiel finds {expected}.",
    )


def _are_alike(one: Solver, other: Solver) -> bool:
    return one.touched_nodes == other.touched_nodes and all(
        np.array_equal(_table(one, snapshot(one)), _table(other, snapshot(other)))
        for snapshot in (Solver.average_policy, Solver.current_policy)
    )


def _table(solver: Solver, policy: PolicyLike) -> np.ndarray:
    """Returns a copy of all of a policy's probabilities."""
    return np.concatenate(tabulate(compile_game(solver.game), policy))
