"""Exact scores and best responses in a factored game."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.aliases import Numeric
from ospiel_ext.core import exact, jit, workers
from ospiel_ext.evaluation.exploitability import Score
from ospiel_ext.jax_games.batches import JaxDecisions
from ospiel_ext.jax_games.factored.choice import factored_game
from ospiel_ext.jax_games.factored.policy import SequencePolicy
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batches import batches_of
from ospiel_ext.trees.best_response import best_response_to, best_values
from ospiel_ext.trees.tree import Floats
from ospiel_ext.trees.treeplex import Treeplex

_CHUNK = 2**15  # the information states in one batch


class FactoredEvaluator:
    """Implements `FactoredForm`."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game
        self._factored = factored_game(game)

    def score(self, policy: PolicyLike) -> Score:
        return self.score_of(self._weights(policy))

    def score_of(self, weights: Sequence[Numeric]) -> Score:
        """Returns the score of the policy that is in proportion to each player's [Q] weights."""
        with exact():
            treeplexes = self._factored.form.treeplexes
            plans = list(map(_plan, treeplexes, weights))
            utilities = self._factored.utilities(plans)
            best, values = np.array(list(map(_values, treeplexes, plans, utilities))).T
        return Score(float((best - values).sum()), values.tolist())

    def best_response(self, policy: PolicyLike) -> SequencePolicy:
        weights = self._weights(policy)
        with exact():
            treeplexes = self._factored.form.treeplexes
            utilities = self._factored.utilities(list(map(_plan, treeplexes, weights)))
            tables = jax.device_get(list(map(_best_response, treeplexes, utilities)))
        return SequencePolicy(self._game, tables)

    def table(self, policy: PolicyLike) -> SequencePolicy:
        return self.proportional_policy(self._weights(policy))

    def proportional_policy(self, weights: Sequence[Numeric]) -> SequencePolicy:
        """Returns the policy that is in proportion to each player's [Q] weights."""
        with exact():
            tables = list(map(_strategy, self._factored.form.treeplexes, weights))
        return SequencePolicy(self._game, jax.device_get(tables))

    def _weights(self, policy: PolicyLike) -> Sequence[Numeric]:
        """Returns each player's [Q] weights. A mixture's are the sums of its members' plans."""
        batched = players.batched(policy, self._game)
        if not batched.answers_in_batches:
            raise errors.GameTooLargeError(
                f"{self._game} has too many information states to ask a {type(policy).__name__} "
                "about each in turn. Use one of this package's policies, or make one with "
                "policy_from_function."
            )
        if len(batched.weights) == 1:
            return self._tables(batched, 0, 1)
        sums: list[Numeric] = [0.0, 0.0]
        for number, weight in enumerate(batched.weights):
            tables = self._tables(batched.restricted([number]), number, len(batched.weights))
            with exact():
                plans = map(_plan, self._factored.form.treeplexes, tables)
                sums = [x + weight * np.asarray(plan) for x, plan in zip(sums, plans, strict=True)]
        return sums

    def _tables(self, policy: JointPolicy, member: int, num_members: int) -> Sequence[Floats]:
        """Returns each player's [Q] probabilities. The last two arguments are for the progress."""
        if isinstance(policy, SequencePolicy):
            return policy.tables
        treeplexes = self._factored.treeplexes
        tables = [np.ones(treeplex.legal.size) for treeplex in treeplexes]
        if isinstance(policy, players.RandomPlay):
            return tables
        chunks = [
            (player, number, first, block[:, first : first + _CHUNK])
            for player, treeplex in enumerate(treeplexes)
            for number, block in enumerate(treeplex.split(tables[player]))  # type: ignore[arg-type]
            if len(block) > 1
            for first in range(0, block.shape[1], _CHUNK)
        ]
        for done, (player, number, first, chunk) in enumerate(chunks):
            workers.report("asking the policy", (member + done / len(chunks)) / num_members)
            columns = first + np.arange(chunk.shape[1])
            batch = JaxDecisions(self._factored.states_at(player, number, columns))
            legal = batches_of(self._game).legal_actions(batch)
            chunk.T[:] = policy.probabilities(batch, player)[legal].reshape(len(columns), -1)  # type: ignore[index]
        return tables


@jit
def _strategy(treeplex: Treeplex, weights: Array) -> Array:
    return treeplex.join(treeplex.normalize(treeplex.split(weights)))


@jit
def _plan(treeplex: Treeplex, weights: Array) -> Array:
    strategy = treeplex.normalize(treeplex.split(weights.astype(jnp.float64)))
    return treeplex.realization_plan(strategy, jnp.dtype(jnp.float64))


@jit
def _values(treeplex: Treeplex, plan: Array, utilities: Array) -> Array:
    """Returns the value of a best response, and that of the plan."""
    return jnp.stack([best_values(treeplex, utilities)[0], jnp.vdot(plan, utilities)])


@jit
def _best_response(treeplex: Treeplex, utilities: Array) -> Array:
    return treeplex.join(best_response_to(treeplex, utilities)).astype(jnp.float32)
