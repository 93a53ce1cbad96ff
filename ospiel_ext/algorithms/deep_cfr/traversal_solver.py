"""Deep CFR by traversals: the one loop of every solver that fits networks to sampled visits.

From "Deep Counterfactual Regret Minimization" (Brown, Lerer, Gross and Sandholm), and Algorithm 1
of "Deep Counterfactual Regret Minimization in Continuous Action Space" (Kattainen).
"""

import enum
import functools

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
from ospiel_ext.algorithms.deep_cfr.regressions import Regression, Reservoir, Sources
from ospiel_ext.algorithms.deep_cfr.state import DeepCFRState, PlayerNetwork
from ospiel_ext.algorithms.solver import Solver, check_loss, repeat_iteration
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core import jit, random
from ospiel_ext.envs.environment import Environment
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.envs.information_table import InformationTable
from ospiel_ext.evaluation.exploitability import score
from ospiel_ext.evaluation.range_scores import Score
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Buffer
from ospiel_ext.networks.model import Model, PolicyOutput
from ospiel_ext.networks.training import Trainer, TrainState
from ospiel_ext.policies.network import NetworkPolicy, must_stay_network, policy_of
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.tree import Ints
from ospiel_ext.trees.treeplex import Treeplex


class KeyUse(enum.IntEnum):
    """What a random key is for. Runs depend on these numbers."""

    TRAVERSALS, REGRET_BUFFER, REGRET_FIT, POLICY_FIT, WEIGHTS = range(5)
    THINNING, POLICY_BUFFER, LATEST_BUFFER = range(5, 8)
    VALUE_FIT, PREDICTION_FIT = range(100, 102)


class TraversalDeepCFR(Solver[DeepCFRState]):
    """Deep CFR in any game: a traversal samples one deal, and the other players' actions."""

    _is_sharded = _changes_in_place = _reads_tensors = True

    @property
    def form(self) -> str | None:
        return "by traversals, with a regret table" if self.config.merge else "by traversals"

    def _iteration(self, state: DeepCFRState, t: int, warm_up: bool) -> tuple[DeepCFRState, int]:
        """Runs iteration t. A warm-up makes no traversals and no steps, and only compiles."""
        touched, losses = 0, []
        for player in range(len(state.regrets)):
            latest, nodes = self._traverse(state, player, t, warm_up)
            losses.append(self._fit_regrets(state, latest, player, t, warm_up))
            touched += nodes + self._fit_average(state, player, t, warm_up)
        if not state.policies:
            state = state._replace(average=self._stored_average(state, t))
        return state._replace(loss=sum(losses) / len(losses)), touched

    def _traverse(
        self, state: DeepCFRState, player: int, t: int, warm_up: bool
    ) -> tuple[Buffer | None, int]:
        """Adds the player's sampled regrets, and the next player's strategies, to their buffers.

        Returns:
            For a bootstrapped fit, a buffer of these regrets alone; and the nodes touched.
        """
        (collector, regrets, policies), latest, touched = self._parts, self._latest_buffer(), 0
        key, after = functools.partial(self._key, t, player), (player + 1) % len(state.regrets)
        count = 0 if warm_up else None
        batches = collector.collect(state.snapshots, key(KeyUse.TRAVERSALS), player, t, count)
        for i, ((own, others), nodes) in enumerate(batches):
            touched += nodes
            add_samples(regrets, state.regrets, player, own, key(KeyUse.REGRET_BUFFER, i))
            if latest is not None:
                latest = regressions.add(regrets, latest, own, key(KeyUse.LATEST_BUFFER, i), player)
            if policies is not None and others is not None:
                add_samples(policies, state.policies, after, others, key(KeyUse.POLICY_BUFFER, i))
        return latest, touched

    def _fit_regrets(
        self, state: DeepCFRState, latest: Buffer | None, player: int, t: int, warm_up: bool
    ) -> float:
        """Trains the player's regret network, which they play by from now on; returns the loss."""
        regression, (train_state, buffer) = self._parts.regrets, state.regrets[player]
        sources = None if latest is None else Sources(buffer, latest, train_state.params)
        if self.config.reinitialize:
            state.regrets[player] = PlayerNetwork(self._new_network(regression, t, player), buffer)
        steps = 0 if warm_up else self.config.train_steps
        loss = self._fit("regrets", state, player, t, steps, sources)
        state.snapshots[player] = self._parts.collector.snapshot(state.playing()[player], player)
        return loss

    def _fit_average(self, state: DeepCFRState, player: int, t: int, warm_up: bool) -> int:
        """Trains any policy network that has new samples; returns the further nodes touched."""
        if self._parts.policies is not None:
            after = (player + 1) % len(state.policies)
            steps = 0 if warm_up else self.config.policy_train_steps
            self._fit("policies", state, after, t, steps)
        return 0

    def _stored_average(self, state: DeepCFRState, t: int) -> Average:
        """Returns the mixture of all iterations' networks, with this one's added."""
        params = state.playing() if must_stay_network(self._game, self._compiled) else None
        decay = ((t - 1) / t) ** self.config.gamma
        average = state.average.added(decay, self._plans(state.snapshots), params)
        if len(average.members) <= self.config.max_networks:
            return average
        uniform = int(self._key(t, 0, KeyUse.THINNING)[0]) / 2**32
        return average.thinned(uniform, lambda params: self._plans(self._snapshots(params)))

    def average_policy(self) -> Policy:
        state, (collector, _, policies) = self._run.state, self._parts
        if policies is not None:
            return self._policy(policies.model, checkpoints.params_of(state.policies))
        if state.average.members:
            weights, members = zip(*state.average.members, strict=True)
            return NetworkPolicy(self._game, collector.model.config, members, weights)
        if must_stay_network(self._game, self._compiled):
            return self.current_policy()
        return self._exact_average()

    def current_policy(self) -> Policy:
        return self._policy(self._parts.collector.model, self._run.state.playing())

    def _score(self) -> Score:
        if self._run.state.average.members and self._compiled is not None:
            return score(self._game, self._exact_average())  # The mixture, but far quicker.
        return super()._score()

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, DeepCFRState]:
        compiled = self._compiled = compile_if_small(game, self.config.max_nodes)
        game = turn_based(game) if compiled is None else compiled.game
        env = make_environment(game, compiled, **self.config.environment_values())
        config = self._config = self.config.for_game(game, compiled, env)
        collector, of_regrets, of_policies = self._parts = self._make_parts(game, env)
        mesh = self._mesh = of_regrets.trainer.mesh
        players = range(game.num_players())

        def networks(regression: Regression, example: Sample) -> list[PlayerNetwork]:
            return [
                PlayerNetwork(self._new_network(regression, 0, p), regression.empty(example, p))
                for p in players
            ]

        regret, strategy = collector.examples()
        kept = (regret if isinstance(of_regrets, Reservoir) else None, of_policies and strategy)
        buffers.check_fits(mesh, {"memory_size": (kept, config.memory_size or 0)}, len(players))
        self._regret_example, plans = regret, []
        if compiled is not None and of_policies is None:
            self._treeplexes = jax.device_put(compiled.host_form.treeplexes)
            plans = [np.zeros(treeplex.legal.shape) for treeplex in self._treeplexes]
        regrets = networks(of_regrets, regret)
        policies = networks(of_policies, strategy) if of_policies else []
        state = self._completed(DeepCFRState(regrets, [], policies, Average(plans, [])))
        return game, state._replace(snapshots=self._snapshots(state.playing()))

    def _completed(self, state: DeepCFRState) -> DeepCFRState:
        """Returns the first state with any further networks."""
        return state

    def _make_parts(self, game: pyspiel.Game, env: Environment) -> DeepCFRParts:
        return make_parts(self.config, game, env)

    def _iterate(self, state: DeepCFRState, done: int, count: int) -> tuple[DeepCFRState, int]:
        with state.draft() as draft:
            return repeat_iteration(self._iteration, draft, done, count)

    def _loss(self) -> float:
        return float(self._run.state.loss)

    def _encode(self, state: DeepCFRState) -> dict[str, np.ndarray]:
        return checkpoints.encode(state, self._mesh, self._level_orders())

    def _decode(self, saved: Archive) -> DeepCFRState:
        like, orders = self._run.state, self._level_orders()
        sizes = dict.fromkeys(("regrets", "policies"), self.config.memory_size)
        sizes["values"] = getattr(self.config, "replay_size", 0)
        state = checkpoints.decode(saved, like, self._mesh, orders, sizes)
        return state._replace(snapshots=self._snapshots(state.playing()))

    def _level_orders(self) -> list[Ints]:
        return self._compiled.level_orders() if self._compiled and not self._parts.policies else []

    def _latest_buffer(self) -> Buffer | None:
        """Returns room for as many of one iteration's samples as a bootstrapped fit can read."""
        config = self.config
        if not config.bootstrap:
            return None
        capacity = min(config.memory_size, config.train_steps * config.train_batch_size)
        return buffers.empty(self._mesh, self._regret_example, capacity)

    def _fit(
        self,
        kind: str,
        state: DeepCFRState,
        player: int,
        t: int,
        steps: int,
        sources: PyTree = None,
    ) -> float:
        """Trains one of the player's networks, "regrets" or "policies"; returns the mean loss."""
        regression, networks = getattr(self._parts, kind), getattr(state, kind)
        use = KeyUse.REGRET_FIT if kind == "regrets" else KeyUse.POLICY_FIT
        (before, buffer), key = networks[player], self._key(t, player, use)
        after, loss = regressions.fit(regression, before, sources or buffer, key, t, steps, player)
        networks[player] = PlayerNetwork(after, buffer)
        return check_loss(loss, f"player {player}'s network of {kind}", t)

    def _new_network(self, regression: Regression, t: int, player: int) -> TrainState:
        params = regression.model.initial_params(self._key(t, player, KeyUse.WEIGHTS))
        return _init(regression.trainer, params)

    def _snapshots(self, params: list[Params]) -> list[PyTree]:
        return [self._parts.collector.snapshot(own, player) for player, own in enumerate(params)]

    def _policy(self, model: Model, params: list[Params]) -> Policy:
        return policy_of(self._game, self._compiled, model, self._parts.regrets.env, params)

    def _plans(self, snapshots: list[PolicyOutput]) -> list[np.ndarray]:
        if self._compiled is None:
            return []
        model, tables = self._parts.collector.model, self._parts.regrets.env.tables
        each = zip(tables, self._treeplexes, snapshots, strict=True)
        return [np.asarray(_plan(model, *own), np.float64) for own in each]

    def _exact_average(self) -> Policy:
        assert self._compiled is not None
        sums = self._compiled.to_pairs(self._run.state.average.plans)
        return proportional_policy(self._compiled, sums)

    def _key(self, *numbers: int) -> np.ndarray:
        return random.host_key(self.seed, *numbers)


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
