"""Double Neural CFR on a game whose histories are listed.

Each iteration reads the sums from the networks, adds one mini-batch's increments, and fits the
networks to the result. Nothing else carries over.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.cfr.estimators import BatchKey, Profile, MonteCarlo
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.cfr.solver import TabularSolver, sums_of
from ospiel_ext.algorithms.dncfr.config import DNCFRConfig
from ospiel_ext.algorithms.method import Method, check_loss
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core import random, sharding
from ospiel_ext.envs.state_table import StateRows, state_rows
from ospiel_ext.envs.tree_env import sequence_simulator
from ospiel_ext.evaluation.exploitability import nash_conv
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.storage import parameters, state_tables
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.tree import Floats

if TYPE_CHECKING:
    from ospiel_ext.algorithms.dncfr.stores import Store

_FIRST_FIT_FACTOR = 10  # The first fit starts from nothing, so it gets this many times the epochs.


class Sums(NamedTuple):
    """Something for each of a player's two sums."""

    regrets: Any
    average: Any


class ListedDNCFR(Method):
    """Implements `dncfr`."""

    is_listed = True

    def __init__(self, compiled: CompiledGame, config: DNCFRConfig, seed: int) -> None:
        self._compiled, self.game, self.config, self.seed = compiled, compiled.game, config, seed
        self._form = compiled.form.astype(np.dtype(np.float32))
        self._mesh, self._rows = sharding.all_devices(), state_rows(compiled)
        self._stores = Sums(*config.make_stores(compiled, self._mesh))
        scheme = sampling.Sampling(sampling.RobustSampling(config.k))
        simulator = sequence_simulator(compiled, np.dtype(np.float32))
        self._estimator = MonteCarlo(simulator, scheme, config.batch_size, False, mesh=self._mesh)

    def first_state(self) -> list[Sums]:
        return [
            Sums(*(_init(s, rows, self._key(0, p, i)) for i, s in enumerate(self._stores)))
            for p, rows in enumerate(self._rows)
        ]

    def average_policy(self, state: list[Sums]) -> TablePolicy:
        return self._compiled.proportional_policy(self._listed(state, "average"))

    def current_policy(self, state: list[Sums]) -> TablePolicy:
        return self._compiled.proportional_policy(self._listed(state, "regrets"))

    def nash_conv(self, state: list[Sums]) -> float:
        return nash_conv(self.game, self.average_policy(state), max_nodes=self.config.max_nodes)

    def cloned(self, state: list[Sums], source: Solver) -> list[Sums]:
        """Equation 9: fits the networks to a tabular solver's sums."""
        if not isinstance(source, TabularSolver):
            raise errors.InvalidArgumentError(
                f"warm_start must be a tabular solver or its checkpoint, not {source.name}. To "
                "continue a run of dncfr, use load_solver or --resume."
            )
        regrets, average = sums_of(source, self._compiled)
        # The source may have weighted its iterations otherwise; give them the weight of ours.
        weight = _total_weight(source.iteration, self.config.gamma)
        # A clone is made once, from nothing, so it is fitted patiently and does not stop early.
        thorough = dataclasses.replace(
            self.config,
            stop_loss=0,
            average_stop_loss=0,
            plateau_epochs=20,
            average_plateau_epochs=20,
        )
        stores, cloned = Sums(*thorough.make_stores(self._compiled, self._mesh)), []
        epochs = Sums(self.config.clone_epochs, self.config.clone_epochs)
        for player, (rows, own) in enumerate(zip(self._rows, state, strict=True)):
            sums = [rows.from_sequences(jnp.float32(x[player])) for x in (regrets, average)]
            total = sums[1].sum(axis=1).max(initial=1e-30)
            targets = Sums(jnp.maximum(sums[0], 0), sums[1] * (weight / total))
            everywhere = jnp.ones(len(rows.places), bool)
            cloned.append(self._write(stores, own, targets, everywhere, player, 0, epochs))
        return cloned

    def iterate(self, state: list[Sums], done: int, count: int) -> tuple[list[Sums], int]:
        touched, config = 0, self.config
        if count == 0:
            self._compile(state)
        for t in range(done + 1, done + count + 1):
            before, state = state, list(state)
            factor = _FIRST_FIT_FACTOR if t == 1 and config.relative else 1
            epochs = Sums(factor * config.max_epochs, factor * config.average_max_epochs)
            for player in range(len(state)):
                seen = state if config.alternating else before
                targets, needed, nodes = self._targets(seen, player, t)
                state[player] = self._write(
                    self._stores, state[player], targets, needed, player, t, epochs
                )
                touched += int(nodes)
        return state, touched

    def _compile(self, state: list[Sums]) -> None:
        for player, own in enumerate(state):
            targets, needed, _ = self._targets(state, player, 1)
            self._write(self._stores, own, targets, needed, player, 1, Sums(0, 0))

    def _targets(self, state: list[Sums], player: int, t: int) -> tuple[Sums, jax.Array, jax.Array]:
        regrets = [self._read(state, p, "regrets") for p in range(len(state))]
        rule, key = Rule(self.config.gamma, plus=True), random.fold_in(random.key(self.seed), t)
        average = self._read(state, player, "average")
        past_weight = _total_weight(t - 1, rule.gamma) if self.config.relative else None
        targets, visited, touched = _add_iteration(
            self._form,
            self._estimator,
            rule,
            self._rows,
            regrets,
            average,
            past_weight,
            key,
            float(t),
            player,
        )
        targets, visited, touched = self._mesh.local((targets, visited, touched))
        return targets, visited | self.config.hold_unvisited, touched

    def _read(self, state: list[Sums], player: int, which: str) -> jax.Array:
        return _read(
            getattr(self._stores, which), self._rows[player], getattr(state[player], which)
        )

    def _write(
        self,
        stores: Sums,
        own: Sums,
        targets: Sums,
        needed: jax.Array,
        player: int,
        t: int,
        epochs: Sums,
    ) -> Sums:
        written = []
        for i, (name, store) in enumerate(stores._asdict().items()):
            key = self._key(t, player, 2 + i)
            new, finite = _write(
                store, self._rows[player], own[i], targets[i], needed, epochs[i], key
            )
            new, finite = self._mesh.local((new, finite))
            check_loss(0.0 if finite else np.nan, f"player {player}'s {name} network", t)
            written.append(new)
        return Sums(*written)

    def _key(self, *numbers: int) -> jax.Array:
        return _derive(random.key(self.seed), np.array(numbers, np.uint32))

    def _listed(self, state: list[Sums], which: str) -> list[Floats]:
        """Each player's [S] sums."""
        sums = [r.to_sequences(self._read(state, p, which)) for p, r in enumerate(self._rows)]
        return self._compiled.to_pairs(sums)

    def encode(self, state: list[Sums]) -> dict[str, np.ndarray]:
        tables = {which: self._listed(state, which) for which in self._table_names()}
        arrays = state_tables.encode(self._compiled.information_states, tables) if tables else {}
        return arrays | parameters.encode(self._networks(state))

    def decode(self, saved: Archive, like: list[Sums]) -> list[Sums]:
        compiled = self._compiled
        state = parameters.decode(saved, like=self._networks(like))["networks"]
        for which in self._table_names():
            listed = state_tables.decode_columns(saved, compiled.information_states, [which])
            for player, table in enumerate(compiled.to_sequences(listed[which])):
                sums = self._rows[player].from_sequences(jnp.float32(table))
                state[player] = state[player]._replace(**{which: sums})
        return state

    def _table_names(self) -> list[str]:
        stores = Sums(self.config.regret_store, self.config.average_store)
        return [which for which, store in stores._asdict().items() if store == "table"]

    def _networks(self, state: list[Sums]) -> dict[str, list[Sums]]:
        return {"networks": [own._replace(**dict.fromkeys(self._table_names())) for own in state]}


def _total_weight(t: int, gamma: float) -> float:
    """The sum of (s / t)**gamma over the iterations s up to t."""
    if t > 10_000:
        return t / (gamma + 1) + 0.5
    return float(((np.arange(1, t + 1) / max(t, 1)) ** gamma).sum())


@functools.partial(jax.jit, static_argnames="player")
def _add_iteration(
    form: SequenceForm,
    estimator: MonteCarlo,
    rule: Rule,
    all_rows: Sequence[StateRows],
    regrets: Sequence[jax.Array],
    average: jax.Array,
    past_weight: float | None,
    key: jax.Array,
    t: jax.Array,
    player: int,
) -> tuple[Sums, jax.Array, jax.Array]:
    """Returns the targets of equations 6 and 7, [I] which were visited, and the nodes touched."""
    strategies = [
        treeplex.normalize(treeplex.split(rows.to_sequences(own)))
        for treeplex, rows, own in zip(form.treeplexes, all_rows, regrets, strict=True)
    ]
    profile = Profile(strategies, form.plans(strategies, np.dtype(np.float32)))
    estimate = estimator(form, player, profile, {}, BatchKey(random.fold_in(key, player)))
    treeplex, rows = form.treeplexes[player], all_rows[player]
    instant = treeplex.join(treeplex.regrets(estimate.utilities, strategies[player]))
    if past_weight is not None:
        # A state's total is the weight so far times the average's own reach, so shares suffice.
        shares = treeplex.normalize(treeplex.split(rows.to_sequences(average)))
        average = past_weight * rows.from_sequences(
            treeplex.realization_plan(shares, average.dtype)
        )
    targets = Sums(
        rule.update(regrets[player], rows.from_sequences(instant), rows.legal, t).regrets,
        average * rule.average_decay(t) + rows.from_sequences(profile.plans[player]),
    )
    assert estimate.reach is not None
    visited = (rows.from_sequences(estimate.reach) > 0).any(axis=1)
    return targets, visited, jnp.asarray(estimate.touched_nodes)


@jax.jit
def _derive(key: jax.Array, numbers: jax.Array) -> jax.Array:
    return random.flax_key(functools.reduce(random.fold_in, numbers, key))


# Compiled apart, so that both networks, and players of the same shape, share one program.
@jax.jit
def _init(store: "Store", rows: StateRows, key: jax.Array) -> Any:
    return store.init(rows, key)


@jax.jit
def _read(store: "Store", rows: StateRows, state: Any) -> jax.Array:
    return store.read(rows, state)


@jax.jit
def _write(store: "Store", *arguments: Any) -> tuple[Any, jax.Array]:
    return store.write(*arguments)
