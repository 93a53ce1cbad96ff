"""Any update, sampling and abstraction of the RLCCFR paper, put together from the same parts.

A composition that is full-width and has no network is one compiled loop, by default in float64.
Any other calls a compiled program for each part, in float32, so that combinations share them.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import columns, estimators, full_width, iteration, monte_carlo, rules
from ospiel_ext.algorithms.cfr.estimators import BatchKey, Estimate, Estimator, Profile
from ospiel_ext.algorithms.cfr.iteration import Tables
from ospiel_ext.algorithms.method import check_loss
from ospiel_ext.compiled import CompiledGame
from ospiel_ext.core import random
from ospiel_ext.core.arrays import where_all
from ospiel_ext.core.precision import mode_of, single, x64
from ospiel_ext.envs.state_table import StateRows, state_rows
from ospiel_ext.evaluation.exploitability import nash_conv_of
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.best_response import proportional_strategies
from ospiel_ext.trees.sequence_form import SequenceForm
from ospiel_ext.trees.treeplex import Treeplex

PREDICTIVE = ("pdcfr_plus", "pcfr_plus")
_RULES = ("dcfr_plus", "dcfr", "cfr_plus", "lcfr", "lcfr_plus", "cfr", "ecfr_plus", "ecfr")
# Saved selectors depend on these orders.
UPDATES = (*PREDICTIVE, *_RULES, *(f"deep_{rule}" for rule in _RULES))
SAMPLINGS = (
    "none",
    "external",
    "chance",
    "average_strategy",
    "variance_reduced",
    "probing",
    "outcome",
)
ABSTRACTIONS = ("none", "cfr_br", "rcfr")

EPOCHS = 10  # of each fit
_FIRST_FIT_FACTOR = 10


class Combination(NamedTuple):
    """One name from each list."""

    update: str
    sampling: str
    abstraction: str

    @property
    def networks(self) -> tuple[str, ...]:
        """The kinds of network that the regrets pass through, in order."""
        return ("deep",) * self.update.startswith("deep_") + ("rcfr",) * (
            self.abstraction == "rcfr"
        )

    @property
    def is_fused(self) -> bool:
        return self.sampling == "none" and not self.networks


class Composite(NamedTuple):
    """The state of one combination."""

    tables: list[Tables]
    networks: dict[str, list[Any]]  # by kind, each player's learner


class Workshop:
    """Runs combinations on one game. A part is made when it is first needed, and then shared."""

    def __init__(self, compiled: CompiledGame, batch_size: int, width: int, dtype: str) -> None:
        self.compiled, self._batch_size, self._width = compiled, batch_size, width
        self._dtype, self._form = dtype, functools.cache(compiled.form.astype)
        self._estimator = functools.cache(self._make_estimator)
        self._store = functools.cache(self._make_store)
        self._rule = functools.cache(self._make_rule)

    def start(self, combination: Combination, key: np.ndarray) -> Composite:
        """Returns the state before the first iteration."""
        if combination.abstraction == "cfr_br" and len(self.compiled.sequence_indices) != 2:
            raise errors.UnsupportedGameError(
                f"CFR-BR needs two players, and {self.compiled.game} has another number. Use CFR."
            )
        dtype = self._dtype if combination.is_fused else "float32"
        with single():
            names = self._estimator(combination.sampling).memory_names
            networks = {
                kind: [_init(self._store(kind), r, key, p) for p, r in enumerate(self._rows)]
                for kind in combination.networks
            }
        return Composite(columns.initial(self.compiled, names, dtype), networks)

    def iterate(
        self, combination: Combination, state: Composite, key: np.ndarray, done: int, count: int
    ) -> tuple[Composite, int]:
        """Returns the state `count` iterations later, and the nodes touched. 0 only compiles."""
        responds = combination.abstraction == "cfr_br"
        if combination.is_fused:
            estimator = self._estimator("none")
            parts = self._form(self._dtype), estimator, self._rule(combination.update)
            with mode_of(self._dtype):
                after, counted = iteration.iterate(
                    *parts, state.tables, key, done, count, alternating=True, responds=responds
                )
            return Composite(after, {}), iteration.touched_nodes(
                estimator, counted, count * len(after)
            )
        with single():
            if count == 0:
                self._iteration(combination, state, key, done + 1, epochs=0)
            touched = 0
            for t in range(done + 1, done + count + 1):
                epochs = EPOCHS * (_FIRST_FIT_FACTOR if t == 1 else 1)
                state, nodes = self._iteration(combination, state, key, t, epochs)
                touched += nodes
        return state, touched

    def nash_conv(self, state: list[Tables]) -> float:
        """Returns the exact NashConv of the tables' average."""
        with x64():
            strategies = proportional_strategies(self.compiled.form, [own.average for own in state])
        return nash_conv_of(self.compiled, strategies)

    def encode(self, state: Composite) -> dict[str, np.ndarray]:
        """Returns a checkpoint's arrays."""
        networks = parameters.encode({"networks": state.networks})
        return columns.encode(self.compiled, state.tables) | networks

    def decode(self, saved: Archive, like: Composite) -> Composite:
        """Returns the state in a checkpoint, given the combination's first state."""
        with single():
            networks = parameters.decode_at(saved, "networks", like.networks)
        return Composite(columns.decode(self.compiled, saved, like.tables), networks)

    def _iteration(
        self, combination: Combination, state: Composite, key: np.ndarray, t: int, epochs: int
    ) -> tuple[Composite, int]:
        form, rule = self._form("float32"), self._rule(combination.update)
        estimator, responds = (
            self._estimator(combination.sampling),
            combination.abstraction == "cfr_br",
        )
        after, touched = list(state.tables), []
        networks = {kind: list(train_states) for kind, train_states in state.networks.items()}
        for player, treeplex in enumerate(form.treeplexes):
            bare = [own._replace(memory={}) for own in after]
            profile = _profile(form, bare, player, responds)
            estimate = _estimate(estimator, form, profile, after[player].memory, key, t, player)
            own = _update(
                treeplex, rule, bare[player], estimate.utilities, profile.plans[player], t
            )
            for kind in combination.networks:
                # A network holds the sums of a rule that clips them, and is all that carries over.
                holds = kind == "deep" and combination.update.endswith("_plus")
                parts = self._store(kind), self._rows[player], treeplex, networks[kind][player]
                own, networks[kind][player], loss = _through(*parts, own, holds, epochs, key)
                check_loss(float(loss), f"player {player}'s {kind} network", t)
            after[player] = own._replace(memory=estimate.memory)
            touched.append(estimate.touched_nodes)
        return Composite(after, networks), sum(map(int, touched))

    @functools.cached_property
    def _rows(self) -> tuple[StateRows, ...]:
        return state_rows(self.compiled)

    def _make_rule(self, update: str) -> rules.Rule:
        config = full_width.RULES[update.removeprefix("deep_")]()
        return rules.switchable(config.make_rule(self.compiled.utility_range))

    def _make_estimator(self, sampling: str) -> Estimator:
        if sampling == "none":
            return estimators.FullWidth(self.compiled.num_nodes)
        options = {"sampling": sampling, "batch_size": self._batch_size, "dtype": "float32"}
        return monte_carlo.MCCFR.Config(**options).make_estimator(self.compiled)  # type: ignore[arg-type]

    def _make_store(self, kind: str) -> Any:
        from ospiel_ext.algorithms.dncfr.config import DNCFRConfig
        from ospiel_ext.networks import modules

        store: Any = DNCFRConfig(network="mlp").make_stores(self.compiled)[0]
        headed = modules.Headed if kind == "deep" else modules.PairRegressor
        network = headed(modules.MLP(self._width, leak=0.1), store.network.num_outputs)
        return type(store)(store.fitter, store.code, network)


@jax.jit
def _init(store: Any, rows: StateRows, key: jax.Array, player: int) -> Any:
    return store.init(rows, random.flax_key(random.fold_in(key, player)))


@functools.partial(jax.jit, static_argnums=(2, 3))
def _profile(form: SequenceForm, state: list[Tables], player: int, responds: bool) -> Profile:
    plans = form.plans([own.strategy for own in state], state[0].average.dtype)
    return iteration.profile_for(form, state, plans, player, responds)


def _estimate(estimator: Any, *arguments: Any) -> Estimate:
    estimate = _compiled_estimate(estimator, *arguments)
    return estimator.mesh.local(estimate)


@functools.partial(jax.jit, static_argnums=6)
def _compiled_estimate(
    estimator: Estimator,
    form: SequenceForm,
    profile: Profile,
    memory: estimators.Memory,
    key: jax.Array,
    t: jax.Array,
    player: int,
) -> Estimate:
    return estimator(form, player, profile, memory, BatchKey(random.derive(key, player, t)))


@jax.jit
def _update(
    treeplex: Treeplex, rule: rules.Rule, own: Tables, utilities: jax.Array, plan: jax.Array, t: Any
) -> Tables:
    return iteration.update(treeplex, rule, own, Estimate(utilities, 0, {}), plan, jnp.float32(t))


@jax.jit
def _through(
    store: Any,
    rows: StateRows,
    treeplex: Treeplex,
    train_state: Any,
    own: Tables,
    holds: bool,
    epochs: int,
    key: jax.Array,
) -> tuple[Tables, Any, jax.Array]:
    """Fits a network to the strategy, at the scale of the regrets, and plays what it gives."""
    regrets = jax.nn.relu(rows.from_sequences(treeplex.join(own.regrets)))
    sums = rows.from_sequences(treeplex.join(own.strategy)) * regrets.sum(axis=1, keepdims=True)
    everywhere = jnp.ones(len(sums), bool)
    train_state, finite = store.write(
        rows, train_state, sums, everywhere, epochs, random.flax_key(key)
    )
    read = treeplex.split(rows.to_sequences(store.read(rows, train_state)))
    kept = where_all(holds, read, own.regrets)
    own = own._replace(regrets=kept, strategy=treeplex.normalize(read))
    return own, train_state, jnp.where(finite, 0, jnp.nan)
