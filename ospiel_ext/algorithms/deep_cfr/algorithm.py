"""Deep CFR by traversals: the one loop of every solver that fits networks to sampled visits.

From "Deep Counterfactual Regret Minimization" (Brown, Lerer, Gross and Sandholm), and Algorithm 1
of "Deep Counterfactual Regret Minimization in Continuous Action Space" (Kattainen).

The methods below `iteration` receive a draft of the next state, and replace entries in its lists.
"""

import enum
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pyspiel
from jax import Array
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr import state as checkpoints
from ospiel_ext.algorithms.deep_cfr.average import Average
from ospiel_ext.algorithms.deep_cfr.objectives import Sample
from ospiel_ext.algorithms.deep_cfr.parts import DeepCFRParts, make_parts
from ospiel_ext.algorithms.deep_cfr.regressions import Merged, Regression, Reservoir, Sources
from ospiel_ext.algorithms.deep_cfr.state import DeepCFRState, PlayerNetwork
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import as_array, jit, random
from ospiel_ext.envs.information_table import InformationTable
from ospiel_ext.evaluation.exploitability import Score, score
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.networks.model import Model, PolicyOutput
from ospiel_ext.networks.training import Trainer, TrainState
from ospiel_ext.policies.network import mixture_of, must_stay_network, policy_of
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.solving.algorithm import StagedAlgorithm, check_loss
from ospiel_ext.storage.archive import Archive, Contents
from ospiel_ext.trees.tree import Ints
from ospiel_ext.trees.treeplex import Treeplex


class KeyUse(enum.IntEnum):
    """What a random key is for. The results of a seed depend on these numbers."""

    TRAVERSALS = 0
    REGRET_BUFFER = 1
    REGRET_FIT = 2
    POLICY_FIT = 3
    WEIGHTS = 4
    THINNING = 5
    POLICY_BUFFER = 6
    LATEST_BUFFER = 7
    VALUE_FIT = 100
    PREDICTION_FIT = 101


class TraversalDeepCFR(StagedAlgorithm[DeepCFRState]):
    """Deep CFR in any game: a traversal samples one deal, and the other players' actions.

    Attributes:
        settings: the options that the loop reads. Unless a subclass differs, they are `config`.
    """

    is_sharded = True
    reuses_memory = True

    def __init__(self, game: pyspiel.Game, config: Any) -> None:
        super().__init__(game, config)
        self.env = config.make_environment(self.game, self.compiled)
        self.config = self.settings = config.for_game(self.game, self.compiled, self.env)
        self.parts = self.make_parts()
        self.mesh = self.parts.regrets.trainer.mesh
        self.players = range(self.game.num_players())
        self.form = "by traversals"
        if isinstance(self.parts.regrets, Merged):
            self.form += ", with a regret table"
        self.regret_example, self.strategy_example = self.parts.collector.examples()
        buffered = (
            self.regret_example if isinstance(self.parts.regrets, Reservoir) else None,
            self.strategy_example if self.parts.policies else None,
        )
        capacity = self.settings.memory_size or 0
        buffers.check_fits(self.mesh, {"memory_size": (buffered, capacity)}, len(self.players))
        # Without policy networks, the average is a mixture of every iteration's regret networks.
        is_mixture = self.parts.policies is None
        self._keeps_members = is_mixture and must_stay_network(self.game, self.compiled)
        self._treeplexes: Sequence[Treeplex] = ()
        if is_mixture and self.compiled is not None:
            self._treeplexes = jax.device_put(self.compiled.host_form.treeplexes)
        self.is_traceable = not (self.env.on_host or self._keeps_members)

    def make_parts(self) -> DeepCFRParts:
        """Returns the collector of samples, and the regressions that fit the networks."""
        return make_parts(self.settings, self.game, self.env)

    def init(self, key: Array) -> DeepCFRState:
        def networks(regression: Regression, example: Sample) -> list[PlayerNetwork]:
            return [
                PlayerNetwork(
                    self.new_network(regression, key, 0, player), regression.empty(example, player)
                )
                for player in self.players
            ]

        _, of_regrets, of_policies = self.parts
        plans = [np.zeros(treeplex.legal.shape) for treeplex in self._treeplexes]
        state = DeepCFRState(
            key=key,
            regrets=networks(of_regrets, self.regret_example),
            snapshots=[],
            policies=networks(of_policies, self.strategy_example) if of_policies else [],
            average=Average(plans, []),
        )
        state = self.with_further_networks(state)
        return state._replace(snapshots=self._snapshots(state.playing()))

    def with_further_networks(self, state: DeepCFRState) -> DeepCFRState:
        """Returns the first state with any networks that a subclass adds."""
        return state

    def advance(self, state: DeepCFRState, done: int, count: int) -> tuple[DeepCFRState, Numeric]:
        with state.draft() as draft:
            return super().advance(draft, done, count)

    def iteration(
        self, state: DeepCFRState, t: Numeric, warm_up: bool
    ) -> tuple[DeepCFRState, Numeric]:
        touched = 0
        total_loss = 0.0
        for player in self.players:
            latest, nodes = self.traverse(state, player, t, warm_up)
            total_loss += self.fit_regrets(state, latest, player, t, warm_up)
            touched += nodes + self.fit_average(state, player, t, warm_up)
        if not state.policies:
            state = state._replace(average=self._extended_mixture(state, t))
        return state._replace(loss=total_loss / len(self.players)), touched

    def traverse(
        self, state: DeepCFRState, player: int, t: Numeric, warm_up: bool
    ) -> tuple[Buffer | None, Numeric]:
        """Adds the player's sampled regrets, and the next player's strategies, to their buffers.

        Returns:
            For a bootstrapped fit, a buffer of these regrets alone; and the nodes touched.
        """
        collector, regrets, policies = self.parts
        key = functools.partial(random.hashed, state.key, t, player)
        next_player = (player + 1) % len(self.players)
        latest = self.latest_buffer()
        touched = 0
        count = 0 if warm_up else None
        batches = collector.collect(state.snapshots, key(KeyUse.TRAVERSALS), player, t, count)
        for i, (batch, nodes) in enumerate(batches):
            touched += nodes
            add_samples(regrets, state.regrets, player, batch.regrets, key(KeyUse.REGRET_BUFFER, i))
            if latest is not None:
                latest_key = key(KeyUse.LATEST_BUFFER, i)
                latest = regressions.add(regrets, latest, batch.regrets, latest_key, player)
            if policies is not None and batch.strategies is not None:
                policy_key = key(KeyUse.POLICY_BUFFER, i)
                add_samples(policies, state.policies, next_player, batch.strategies, policy_key)
        return latest, touched

    def fit_regrets(
        self, state: DeepCFRState, latest: Buffer | None, player: int, t: Numeric, warm_up: bool
    ) -> Numeric:
        """Trains the regret network that the player plays by from now on, and returns the loss."""
        train_state, buffer = state.regrets[player]
        sources = None if latest is None else Sources(buffer, latest, train_state.params)
        if vars(self.settings).get("reinitialize"):
            fresh = self.new_network(self.parts.regrets, state.key, t, player)
            state.regrets[player] = PlayerNetwork(fresh, buffer)
        steps = 0 if warm_up else self.settings.train_steps
        loss = self.fit("regrets", state, player, t, steps, sources)
        state.snapshots[player] = self.parts.collector.snapshot(state.playing()[player], player)
        return loss

    def fit_average(self, state: DeepCFRState, player: int, t: Numeric, warm_up: bool) -> Numeric:
        """Trains any policy network that has new samples, and returns further nodes touched."""
        if self.parts.policies is not None:
            steps = 0 if warm_up else self.settings.policy_train_steps
            self.fit("policies", state, (player + 1) % len(self.players), t, steps)
        return 0

    def fit(
        self,
        kind: str,
        state: DeepCFRState,
        player: int,
        t: Numeric,
        steps: Numeric,
        sources: PyTree = None,
    ) -> Numeric:
        """Trains the player's network of "regrets" or "policies", and returns the mean loss."""
        networks = getattr(state, kind)
        use = KeyUse.REGRET_FIT if kind == "regrets" else KeyUse.POLICY_FIT
        key = random.hashed(state.key, t, player, use)
        before, buffer = networks[player]
        regression = getattr(self.parts, kind)
        after, loss = regressions.fit(regression, before, sources or buffer, key, t, steps, player)
        networks[player] = PlayerNetwork(after, buffer)
        return check_loss(loss, f"player {player}'s network of {kind}", t)

    def latest_buffer(self) -> Buffer | None:
        """Returns an empty buffer for one iteration's samples, for a bootstrapped fit."""
        settings = self.settings
        if not settings.bootstrap:
            return None
        capacity = min(settings.memory_size, settings.train_steps * settings.train_batch_size)
        return buffers.empty(self.mesh, self.regret_example, capacity)

    def new_network(
        self, regression: Regression, run_key: Array, t: Numeric, number: int
    ) -> TrainState:
        """Returns an untrained network. Each iteration and number give other weights."""
        key = random.hashed(run_key, t, number, KeyUse.WEIGHTS)
        return _init(regression.trainer, regression.model.initial_params(key))

    def policy(self, state: DeepCFRState) -> Policy:
        collector, _, policies = self.parts
        if policies is not None:
            return self._policy_of(policies.model, checkpoints.params_of(state.policies))
        if state.average.members:
            weights, members = zip(*state.average.members, strict=True)
            shares = np.array(weights) / np.sum(weights)
            return mixture_of(self.game, collector.model.config, members, shares)
        return self.current_policy(state) if self._keeps_members else self._exact_average(state)

    def current_policy(self, state: DeepCFRState) -> Policy:
        return self._policy_of(self.parts.collector.model, state.playing())

    def score(self, state: DeepCFRState) -> Score:
        if state.average.members and self.compiled is not None:
            return score(self.game, self._exact_average(state))  # the same strategy, as a table
        return super().score(state)

    def loss(self, state: DeepCFRState) -> float:
        return float(state.loss)

    def encode(self, state: DeepCFRState) -> Contents:
        return checkpoints.encode(state, self.mesh, self._level_orders())

    def decode(self, saved: Archive, key: Array) -> DeepCFRState:
        capacities = dict.fromkeys(("regrets", "policies"), self.settings.memory_size)
        capacities["values"] = vars(self.settings).get("replay_size", 0)
        like = self.init(key)
        state = checkpoints.decode(saved, like, self.mesh, self._level_orders(), capacities)
        return state._replace(snapshots=self._snapshots(state.playing()))

    def _extended_mixture(self, state: DeepCFRState, t: Numeric) -> Average:
        """Returns the mixture of all iterations' networks, with this iteration's added."""
        params = state.playing() if self._keeps_members else None
        decay = ((t - 1) / t) ** self.settings.gamma
        average = state.average.added(decay, self._plans(state.snapshots), params)
        if len(average.members) <= self.settings.max_networks:
            return average
        uniform = int(random.hashed(state.key, t, 0, KeyUse.THINNING)[0]) / 2**32
        return average.thinned(uniform, lambda params: self._plans(self._snapshots(params)))

    def _level_orders(self) -> list[Ints]:
        return self.compiled.level_orders() if self.compiled and self._treeplexes else []

    def _snapshots(self, params: list[Params]) -> list[PyTree]:
        return [self.parts.collector.snapshot(params[player], player) for player in self.players]

    def _policy_of(self, model: Model, params: list[Params]) -> Policy:
        return policy_of(self.game, self.compiled, model, self.env, params)

    def _plans(self, snapshots: list[PolicyOutput]) -> list[Numeric]:
        """Returns each player's [Q] realisation plan, or none if the game is not enumerated."""
        model = self.parts.collector.model
        by_player = zip(self.env.tables, self._treeplexes, snapshots, strict=False)
        return [as_array(_plan(model, *of_player), float) for of_player in by_player]

    def _exact_average(self, state: DeepCFRState) -> Policy:
        assert self.compiled is not None
        sums = [np.asarray(plan, np.float64) for plan in state.average.plans]
        return proportional_policy(self.compiled, self.compiled.to_pairs(sums))


def add_samples(
    regression: Regression, networks: list[PlayerNetwork], player: int, new: PyTree, key: Numeric
) -> None:
    """Adds `MaskedSamples` to the buffer of one of the players' networks."""
    buffer = regressions.add(regression, networks[player].buffer, new, key, player)
    networks[player] = networks[player]._replace(buffer=buffer)


@jit
def _plan(model: Model, table: InformationTable, treeplex: Treeplex, play: PolicyOutput) -> Array:
    strategy = table.to_sequences(model.probabilities(play, table.decisions))
    return treeplex.realization_plan(treeplex.split(strategy), strategy.dtype)


_init = jit(Trainer.init)
