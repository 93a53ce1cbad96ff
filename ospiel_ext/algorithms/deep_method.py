"""The iteration of Deep CFR: traverse, remember, fit, and add to the average."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext.algorithms import regressions, sampling
from ospiel_ext.algorithms.collecting import Collector
from ospiel_ext.algorithms.deep_cfr import DeepCFRConfig
from ospiel_ext.algorithms.method import Method, check_loss
from ospiel_ext.engine import devices, noise
from ospiel_ext.engine.arena import Rows, first_sized_action
from ospiel_ext.engine.arenas import make_arena, must_stay_network
from ospiel_ext.engine.compiled import compile_if_small
from ospiel_ext.engine.loading import turn_based
from ospiel_ext.evaluation.exploitability import nash_conv
from ospiel_ext.networks import memories
from ospiel_ext.networks.fitting import Learner
from ospiel_ext.networks.model import Design, Model, Play, make_model
from ospiel_ext.networks.policy import NetworkPolicy, listed_policy
from ospiel_ext.networks.training import Trainer
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive


class Student(NamedTuple):
    """A network and what it is fitted to."""

    learner: Learner
    memory: Any


class DeepState(NamedTuple):
    """Each list has an entry for each player."""

    regrets: list[Student]
    snapshots: list[Any]  # of the regret networks; made again when a checkpoint is read
    policies: list[Student]  # empty without policy networks
    plans: list[np.ndarray]  # [Q] the mixture's weighted realisation plans; empty if not listed
    members: list[tuple[float, list[Any]]]  # each stored set of networks, after its weight
    loss: float = 0.0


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
        self.is_listed, self._seed, self._team = compiled is not None, seed, devices.everyone()
        self._keeps_networks = must_stay_network(game, compiled)
        self._build(objective, sizing, design or {})

    def _build(self, objective: Any, sizing: dict[str, Any], changes: dict[str, Any]) -> None:
        game, config = self.game, self._settings
        arena = make_arena(game, self._compiled, sized=bool(sizing), **config.arena_values())
        readout = "shares" if config.merge else "regrets"
        design = Design(**config.design_values() | changes, **sizing, readout=readout)
        model = make_model(design, game, arena)
        trainer = Trainer(
            config.learning_rate, config.train_batch_size, annealed=config.anneal, team=self._team
        )
        self._regrets: regressions.Regression = (
            regressions.Merged(arena, model, objective, trainer)
            if config.merge
            else regressions.Reservoir(arena, model, objective, trainer, 1.0, config.memory_size)
        )
        self._policies = None
        if config.average == "policy_network":
            design = dataclasses.replace(
                design, readout="softmax", sizes=design.sizes and "density"
            )
            self._policies = regressions.Reservoir(
                arena,
                make_model(design, game, arena),
                None,
                trainer,
                config.gamma,
                config.memory_size,
            )
        own = sampling.EveryOwnAction() if config.k is None else sampling.UniformSubset(config.k)
        scheme = sampling.Sampling(own, num_rollouts=config.num_rollouts)
        self._collector = Collector(
            game,
            arena,
            self._team,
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
        learners = [self._learner(self._regrets, 0, p) for p in players]
        snapshots = [self._collector.snapshot(learners[p].params, p) for p in players]
        examples: Any = self._collector.examples(snapshots)
        regret, strategy = examples.regrets.items, examples.strategies.items
        kept = (None if self._settings.merge else regret, self._policies and strategy)
        capacity = self._settings.memory_size or 0
        memories.check_fits(self._team, {"memory_size": (kept, capacity)}, len(players))
        regrets = [Student(learners[p], self._regrets.empty(regret, p)) for p in players]
        policies, plans = [], []
        if (where := self._policies) is not None:
            policies = [
                Student(self._learner(where, 0, p), where.empty(strategy, p)) for p in players
            ]
        elif self._compiled is not None:
            plans = [np.zeros(treeplex.legal.shape) for treeplex in self._compiled.form.treeplexes]
        return DeepState(regrets, snapshots, policies, plans, [])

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
            harvests = self._collector.collect(
                snapshots, self._key(t, player, 0), player, t, 0 if rehearsal else None
            )
            for batch, (harvest, nodes) in enumerate(harvests):
                touched += nodes
                self._remember(
                    self._regrets, regrets, player, harvest.regrets, (t, player, 1, batch)
                )
                if self._policies is not None:
                    numbers = t, player, 6, batch
                    self._remember(self._policies, policies, after, harvest.strategies, numbers)
            if config.reinitialize:
                fresh = self._learner(self._regrets, t, player)
                regrets[player] = regrets[player]._replace(learner=fresh)
            losses.append(self._fit(self._regrets, regrets, player, t, factor * config.train_steps))
            snapshots[player] = self._collector.snapshot(regrets[player].learner.params, player)
            if self._policies is not None:
                self._fit(self._policies, policies, after, t, factor * config.policy_train_steps)
        state = DeepState(
            regrets, snapshots, policies, state.plans, state.members, sum(losses) / len(losses)
        )
        return (state if policies else self._averaged(state, t)), touched

    def _averaged(self, state: DeepState, t: int) -> DeepState:
        """Adds iteration t's networks to the mixture, in which the latest has weight 1."""
        decay = ((t - 1) / t) ** self._settings.gamma
        plans = [
            decay * own + self._plan(state.snapshots[p], p) for p, own in enumerate(state.plans)
        ]
        if not self._keeps_networks:
            return state._replace(plans=plans)
        members = [(decay * weight, params) for weight, params in state.members]
        members.append((1.0, [own.learner.params for own in state.regrets]))
        if len(members) > self._settings.max_networks:
            # The lightest neighbours become one of the two, drawn so that the mean is unchanged.
            i = int(np.argmin(np.convolve([weight for weight, _ in members], [1, 1], "valid")))
            pair, total = members[i : i + 2], members[i][0] + members[i + 1][0]
            uniform = int(self._key(t, 0, 5)[0]) / 2**32
            (_, kept), (weight, dropped) = pair if uniform * total < pair[0][0] else pair[::-1]
            members[i : i + 2] = [(total, kept)]
            for p in range(len(plans)):
                new, old = (
                    self._plan(self._collector.snapshot(x[p], p), p) for x in (kept, dropped)
                )
                plans[p] = np.maximum(plans[p] + weight * (new - old), 0)
        return state._replace(plans=plans, members=members)

    def average_policy(self, state: DeepState) -> Policy:
        if self._policies is not None:
            return self._policy(self._policies.model, state.policies)
        if state.members:
            weights, members = zip(*state.members, strict=True)
            return NetworkPolicy(self.game, self._regrets.model.design, members, weights)
        if self._keeps_networks:
            return self.current_policy(state)
        return self._table(state.plans)

    def current_policy(self, state: DeepState) -> Policy:
        return self._policy(self._regrets.model, state.regrets)

    def nash_conv(self, state: DeepState) -> float:
        if state.members and state.plans:
            return nash_conv(self.game, self._table(state.plans))
        return super().nash_conv(state)

    def loss(self, state: DeepState) -> float:
        return float(state.loss)

    def encode(self, state: DeepState) -> dict[str, np.ndarray]:
        saved: dict[str, Any] = {"loss": np.float64(state.loss), "plans": state.plans}
        for name in ("regrets", "policies"):
            saved[name] = [
                own._replace(memory=self._held(own.memory)) for own in getattr(state, name)
            ]
        saved["weights"] = np.array([weight for weight, _ in state.members], np.float64)
        saved["members"] = parameters.stacked([params for _, params in state.members])
        return parameters.encode(saved)

    def decode(self, saved: Archive, like: DeepState) -> DeepState:
        def students(name: str) -> list[Student]:
            return [
                Student(
                    parameters.decode_at(saved, f"{name}/{p}/learner", own.learner),
                    self._restored(saved, f"{name}/{p}/memory", own.memory),
                )
                for p, own in enumerate(getattr(like, name))
            ]

        regrets, weights = students("regrets"), saved.array("weights", "f").tolist()
        params = [own.learner.params for own in regrets]
        members = parameters.unstacked(saved, "members", params, len(weights))
        plans = parameters.decode_at(saved, "plans", like.plans, on_device=False)
        if min(weights, default=0) < 0 or any((own < 0).any() for own in plans):
            raise ValueError("its average has negative weights")
        return DeepState(
            regrets,
            [self._collector.snapshot(own, p) for p, own in enumerate(params)],
            students("policies"),
            plans,
            list(zip(weights, members, strict=True)),
            float(saved.array("loss", "f", ())),
        )

    def _copied(self, students: list[Student]) -> list[Student]:
        """Memories are updated in place, and an interruption must find the old state whole."""
        return [own._replace(memory=_copy(own.memory)) for own in students]

    def _remember(
        self,
        where: Any,
        students: list[Student],
        player: int,
        samples: Any,
        numbers: tuple[int, ...],
    ) -> None:
        own = students[player]
        memory = regressions.remember(where, own.memory, samples, self._key(*numbers), player)
        students[player] = own._replace(memory=memory)

    def _held(self, memory: Any) -> Any:
        return memories.held(self._team, memory) if isinstance(memory, memories.Memory) else memory

    def _restored(self, saved: Archive, path: str, like: Any) -> Any:
        if not isinstance(like, memories.Memory):
            return parameters.decode_at(saved, path, like)
        held = parameters.decode_memory(saved, path, like.items)
        return memories.restored(self._team, self._settings.memory_size, held)

    def _fit(
        self,
        where: regressions.Regression,
        students: list[Student],
        player: int,
        t: int,
        steps: int,
    ) -> float:
        is_policy = where is self._policies
        key = self._key(t, player, 2 + is_policy)
        learner, loss = regressions.fit(where, *students[player], key, t, steps, player)
        students[player] = students[player]._replace(learner=learner)
        return check_loss(
            loss, f"player {player}'s {'policy' if is_policy else 'regret'} network", t
        )

    def _learner(self, where: regressions.Regression, t: int, player: int) -> Learner:
        params = where.model.initial_params(self._key(t, player, 4))
        return _start(where.trainer, params)

    def _policy(self, model: Model, students: list[Student]) -> Policy:
        params = [own.learner.params for own in students]
        if self._keeps_networks:
            return NetworkPolicy(self.game, model.design, [params], [1.0])
        return listed_policy(self._compiled, model, self._regrets.arena, params)

    def _plan(self, play: Play, player: int) -> np.ndarray:
        rows = self._regrets.arena.rows
        assert rows is not None
        return np.asarray(_plan(self._regrets.model, rows[player], play), np.float64)

    def _table(self, plans: list[np.ndarray]) -> Policy:
        assert self._compiled is not None
        return self._compiled.proportional_policy(self._compiled.listed(plans))

    def _key(self, *numbers: int) -> np.ndarray:
        return noise.host_key(self._seed, *numbers)


_copy = jax.jit(functools.partial(jax.tree.map, jnp.copy))
_start = jax.jit(Trainer.init)


@jax.jit
def _plan(model: Model, rows: Rows, play: Play) -> jax.Array:
    return rows.plan(model.probabilities(play, rows.decisions))
