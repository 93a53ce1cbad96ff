"""The iteration of Deep CFR: traverse, remember, fit, and add to the average."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr import state as deep_state
from ospiel_ext.algorithms.deep_cfr.average import Average
from ospiel_ext.algorithms.deep_cfr.collection import Collector
from ospiel_ext.algorithms.deep_cfr.config import DeepCFRConfig
from ospiel_ext.algorithms.deep_cfr.state import DeepState, PlayerNetwork
from ospiel_ext.algorithms.method import Method, check_loss
from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core import random, sharding
from ospiel_ext.envs.environment import Rows, first_sized_action
from ospiel_ext.envs.factory import make_environment, must_stay_network
from ospiel_ext.evaluation.exploitability import nash_conv
from ospiel_ext.networks import buffers
from ospiel_ext.networks.fitting import TrainState
from ospiel_ext.networks.model import NetworkConfig, Model, PolicyOutput, make_model
from ospiel_ext.networks.training import Trainer
from ospiel_ext.policies.network import NetworkPolicy, tabulated
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.loading import turn_based


class DeepMethod(Method):
    """Implements `deep_cfr` and `continuous_deep_cfr`."""

    def __init__(
        self,
        game: pyspiel.Game,
        config: DeepCFRConfig,
        seed: int,
        design: dict[str, Any] | None = None,
    ) -> None:
        """`design` replaces fields of the networks' design."""
        objective, sizing = config.make_objective()
        if sizing:
            first_sized_action(turn_based(game))
        compiled = self._compiled = compile_if_small(game, config.max_nodes)
        game = self.game = turn_based(game) if compiled is None else compiled.game
        self._settings: Any = config.for_game(game, compiled)
        self.config = self._settings
        self.is_listed, self._seed, self._mesh = compiled is not None, seed, sharding.all_devices()
        self._keeps_networks = must_stay_network(game, compiled)
        self._build(objective, sizing, design or {})

    def _build(self, objective: Any, sizing: dict[str, Any], changes: dict[str, Any]) -> None:
        game, config = self.game, self._settings
        env = make_environment(
            game, self._compiled, sized=bool(sizing), **config.environment_values()
        )
        head = "shares" if config.merge else "regrets"
        design = NetworkConfig(**config.design_values() | changes, **sizing, head=head)
        model = make_model(design, game, env)
        trainer = Trainer(
            config.learning_rate, config.train_batch_size, annealed=config.anneal, mesh=self._mesh
        )
        reservoir = regressions.Bootstrapped if config.bootstrap else regressions.Reservoir
        self._regrets: regressions.Regression = (
            regressions.Merged(env, model, objective, trainer)
            if config.merge
            else reservoir(env, model, objective, trainer, 1.0, config.memory_size)
        )
        self._policies = None
        if config.average == "policy_network":
            design = dataclasses.replace(design, head="softmax", sizes=design.sizes and "density")
            self._policies = regressions.Reservoir(
                env,
                make_model(design, game, env),
                None,
                trainer,
                config.gamma,
                config.memory_size,
            )
        own = sampling.ExternalSampling() if config.k is None else sampling.RobustSampling(config.k)
        scheme = sampling.Sampling(own, num_rollouts=config.num_rollouts)
        self._collector = Collector(
            game,
            env,
            self._mesh,
            model,
            objective,
            scheme,
            config.num_traversals,
            self._watches(),
        )

    def _watches(self) -> bool:
        """Whether the traversals also collect strategies."""
        return self._policies is not None

    def first_state(self) -> DeepState:
        players = range(self.game.num_players())
        train_states = [self._learner(self._regrets, 0, p) for p in players]
        snapshots = self._snapshots([train_state.params for train_state in train_states])
        examples: Any = self._collector.examples(snapshots)
        regret, strategy = examples.regrets.items, examples.strategies.items
        kept = (None if self._settings.merge else regret, self._policies and strategy)
        capacity = self._settings.memory_size or 0
        self._regret_example = regret
        buffers.check_fits(self._mesh, {"memory_size": (kept, capacity)}, len(players))
        regrets = [PlayerNetwork(train_states[p], self._regrets.empty(regret, p)) for p in players]
        policies, plans = [], []
        if (where := self._policies) is not None:
            policies = [
                PlayerNetwork(self._learner(where, 0, p), where.empty(strategy, p)) for p in players
            ]
        elif self._compiled is not None:
            plans = [np.zeros(treeplex.legal.shape) for treeplex in self._compiled.form.treeplexes]
        return DeepState(regrets, snapshots, policies, Average(plans, []))

    def iterate(self, state: DeepState, done: int, count: int) -> tuple[DeepState, int]:
        if count == 0:
            self._iteration(state, done + 1, rehearsal=True)
        touched = 0
        for t in range(done + 1, done + count + 1):
            state, nodes = self._iteration(state, t)
            touched += nodes
        return state, touched

    def _iteration(
        self, state: DeepState, t: int, rehearsal: bool = False
    ) -> tuple[DeepState, int]:
        """A rehearsal compiles every program, with no traversals and no gradient steps."""
        config, snapshots, touched, losses = self._settings, list(state.snapshots), 0, []
        regrets, policies = self._copied(state.regrets), self._copied(state.policies)
        factor = int(not rehearsal)
        for player in range(len(regrets)):
            after = (player + 1) % len(regrets)
            (train_state, memory), latest = regrets[player], self._no_samples()
            key = self._key(t, player, 0)
            harvests = self._collector.collect(snapshots, key, player, t, 0 if rehearsal else None)
            for batch, ((own, others), nodes) in enumerate(harvests):
                touched += nodes
                memory = self._remember(self._regrets, memory, own, player, (t, player, 1, batch))
                if latest is not None:
                    numbers = t, player, 7, batch
                    latest = self._remember(self._regrets, latest, own, player, numbers)
                if self._policies is not None:
                    self._teach(self._policies, policies, after, others, (t, player, 6, batch))
            read = (
                memory
                if latest is None
                else regressions.Sources(memory, latest, train_state.params)
            )
            if config.reinitialize:
                train_state = self._learner(self._regrets, t, player)
            steps = factor * config.train_steps
            fitted, loss = self._fit(
                self._regrets, PlayerNetwork(train_state, read), player, t, steps
            )
            regrets[player] = fitted._replace(memory=memory)
            snapshots[player] = self._collector.snapshot(fitted.train_state.params, player)
            losses.append(loss)
            if self._policies is not None:
                steps = factor * config.policy_train_steps
                policies[after], _ = self._fit(self._policies, policies[after], after, t, steps)
        state = DeepState(regrets, snapshots, policies, state.average, sum(losses) / len(losses))
        return (state if policies else state._replace(average=self._averaged(state, t))), touched

    def _no_samples(self) -> buffers.Buffer | None:
        """Returns room for as many of one iteration's samples as a bootstrapped fit can read."""
        config = self._settings
        if not config.bootstrap:
            return None
        capacity = min(config.memory_size, config.train_steps * config.train_batch_size)
        return buffers.empty(self._mesh, self._regret_example, capacity)

    def _averaged(self, state: DeepState, t: int) -> Average:
        params = [own.train_state.params for own in state.regrets] if self._keeps_networks else None
        decay = ((t - 1) / t) ** self._settings.gamma
        average = state.average.added(decay, self._plans(state.snapshots), params)
        if len(average.members) <= self._settings.max_networks:
            return average
        uniform = int(self._key(t, 0, 5)[0]) / 2**32
        return average.thinned(uniform, lambda params: self._plans(self._snapshots(params)))

    def average_policy(self, state: DeepState) -> Policy:
        if self._policies is not None:
            return self._policy(self._policies.model, state.policies)
        if state.average.members:
            weights, members = zip(*state.average.members, strict=True)
            return NetworkPolicy(self.game, self._regrets.model.design, members, weights)
        if self._keeps_networks:
            return self.current_policy(state)
        return self._table(state.average.plans)

    def current_policy(self, state: DeepState) -> Policy:
        return self._policy(self._regrets.model, state.regrets)

    def nash_conv(self, state: DeepState) -> float:
        if state.average.members and state.average.plans:
            return nash_conv(self.game, self._table(state.average.plans))
        return super().nash_conv(state)

    def loss(self, state: DeepState) -> float:
        return float(state.loss)

    def encode(self, state: DeepState) -> dict[str, np.ndarray]:
        return deep_state.encode(state, self._mesh, self._orders())

    def decode(self, saved: Archive, like: DeepState) -> DeepState:
        state = deep_state.decode(
            saved, like, self._mesh, self._orders(), self._settings.memory_size
        )
        return state._replace(
            snapshots=self._snapshots([x.train_state.params for x in state.regrets])
        )

    def _orders(self) -> list[Any]:
        return [] if self._compiled is None or self._policies else self._compiled.level_orders()

    def _copied(self, students: list[PlayerNetwork]) -> list[PlayerNetwork]:
        """Memories are updated in place, and an interruption must find the old state whole."""
        return [own._replace(memory=_copy(own.memory)) for own in students]

    def _remember(
        self, where: Any, memory: Any, samples: Any, player: int, numbers: tuple[int, ...]
    ) -> Any:
        return regressions.remember(where, memory, samples, self._key(*numbers), player)

    def _teach(
        self, where: Any, students: list[PlayerNetwork], player: int, samples: Any, numbers: Any
    ) -> None:
        """Adds the samples to the memory of one of the students."""
        memory = self._remember(where, students[player].memory, samples, player, numbers)
        students[player] = students[player]._replace(memory=memory)

    def _fit(
        self, where: regressions.Regression, student: PlayerNetwork, player: int, t: int, steps: int
    ) -> tuple[PlayerNetwork, float]:
        is_policy = where is self._policies
        key = self._key(t, player, 2 + is_policy)
        train_state, loss = regressions.fit(where, *student, key, t, steps, player)
        whose = f"player {player}'s {'policy' if is_policy else 'regret'} network"
        return student._replace(train_state=train_state), check_loss(loss, whose, t)

    def _snapshots(self, params: list[Any]) -> list[Any]:
        return [self._collector.snapshot(own, player) for player, own in enumerate(params)]

    def _learner(self, where: regressions.Regression, t: int, player: int) -> TrainState:
        params = where.model.initial_params(self._key(t, player, 4))
        return _start(where.trainer, params)

    def _policy(self, model: Model, students: list[PlayerNetwork]) -> Policy:
        params = [own.train_state.params for own in students]
        if self._keeps_networks:
            return NetworkPolicy(self.game, model.design, [params], [1.0])
        return tabulated(self._compiled, model, self._regrets.env, params)

    def _plans(self, snapshots: list[Any]) -> list[np.ndarray]:
        if self._compiled is None:
            return []
        model, all_rows = self._regrets.model, self._regrets.env.rows
        assert all_rows is not None
        pairs = zip(all_rows, snapshots, strict=True)
        return [np.asarray(_plan(model, rows, play), np.float64) for rows, play in pairs]

    def _table(self, plans: list[np.ndarray]) -> Policy:
        assert self._compiled is not None
        return self._compiled.proportional_policy(self._compiled.to_pairs(plans))

    def _key(self, *numbers: int) -> np.ndarray:
        return random.host_key(self._seed, *numbers)


_copy = jax.jit(functools.partial(jax.tree.map, jnp.copy))
_start = jax.jit(Trainer.init)


@jax.jit
def _plan(model: Model, rows: Rows, play: PolicyOutput) -> jax.Array:
    return rows.plan(model.probabilities(play, rows.decisions))
