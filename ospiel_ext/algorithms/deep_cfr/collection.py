"""Runs the traversals of a network solver, in any environment and on every device."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
from jax import Array

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import visits
from ospiel_ext.algorithms.cfr.sampling import Sampling
from ospiel_ext.algorithms.cfr.traversal import Branches, Chooser, branches_like
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Draw, Sample
from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import (
    REPLICATED,
    SHARDED,
    DeviceMesh,
    as_array,
    hardware,
    is_traced,
    jit,
    random,
    record,
    static,
)
from ospiel_ext.envs import footprint
from ospiel_ext.envs.environment import JaxEnvironment, States
from ospiel_ext.envs.host_cost import affordable_probes, compiler_options
from ospiel_ext.envs.information_table import by_player
from ospiel_ext.networks.model import Model, decision_of, outputs_by_player, table_policy
from ospiel_ext.trees.probing import NUM_GAMES, traversal_sizes

_ONLINE_BLOCK = 32  # The decisions that a network reads at a time, in a small batch on a CPU.
_TRACED_ROOM = 4  # times the estimated room for a batch


class MaskedSamples(NamedTuple):
    """Each device's samples, end to end."""

    items: PyTree  # [C], usually a `Sample`
    valid: Array  # [C]


class SampleBatch(NamedTuple):
    """The samples from one batch of traversals."""

    regrets: MaskedSamples  # the traverser's
    strategies: MaskedSamples | None  # the next player's


@record
class Traversals:
    """The thesis's Algorithm 2, for a batch of traversals."""

    env: JaxEnvironment
    model: Model
    objective: Discrete
    sampling: Sampling
    mesh: DeviceMesh = static()
    watches: bool = static()  # whether the next player's strategies are wanted
    batch_size: int = static()
    capacity: int = static(default=0)  # the room for a device's decisions; a `Collector` sets it
    # Online, the snapshots are parameters even in an enumerated game. Tables of the networks' play
    # pay only if many traversals share them.
    is_online: bool = static(default=False)

    @functools.partial(jit, cpu_options=lambda self, *_: compiler_options(self.env, trains=False))
    def run(self, snapshots: PyTree, key: Array, numbers: Array) -> tuple[SampleBatch, Array]:
        """Returns the samples, and [devices, 2] the room that was needed and the nodes touched.

        `numbers` holds the first traversal's number, how many to make, the traverser, and t.
        """
        sharded = self.mesh.shard_map(type(self)._run, REPLICATED, SHARDED)
        return sharded(self, snapshots, key, numbers)

    def example(self, snapshots: PyTree) -> SampleBatch:
        """Returns a batch with one sample of each kind.

        Only its shapes and types are meaningful.
        """
        states = self.env.reset(random.key(0), jnp.zeros(1, jnp.int32))
        like = jax.tree.map(jnp.zeros_like, branches_like(self._chooser(snapshots), states))
        noted = visits.Notes(like.notes, jnp.int32(0))
        zeros = like.strategy.T
        return self._samples(visits.TraversalLog(noted, zeros, zeros, noted, noted.size), 1)

    def _run(self, snapshots: PyTree, key: Array, numbers: Array) -> tuple[SampleBatch, Array]:
        first, count, traverser, t = numbers
        offset, share = self.mesh.portion(self.batch_size)
        log = visits.log_traversals(
            self.env,
            self.sampling,
            self._chooser(snapshots),
            self.capacity,
            watched=(traverser + 1) % len(snapshots) if self.watches else None,
            key=key,
            first_game=first + offset,
            traverser=traverser,
            num_traversals=self.mesh.share(self.batch_size),
            count=jnp.clip(count - offset, 0, share),
        )
        needed = jnp.maximum(log.own.size, log.others.size if log.others else 0)
        return self._samples(log, t), jnp.stack([needed, log.touched_nodes])[None]

    def _samples(self, log: visits.TraversalLog, t: Numeric) -> SampleBatch:
        def masked(items: Sample, count: Array) -> MaskedSamples:
            valid = jnp.arange(len(items.values)) < count
            return MaskedSamples(
                items._replace(iteration=jnp.full(len(valid), t, jnp.int32)), valid
            )

        regrets = masked(self.objective.regret_sample(log.own.notes, log.regrets), log.own.size)
        if log.others is None:
            return SampleBatch(regrets, None)
        strategies = self.objective.strategy_sample(log.others.notes)
        return SampleBatch(regrets, masked(strategies, log.others.size))

    def _chooser(self, snapshots: Sequence[PyTree]) -> Chooser:
        env = self.env
        model = self.model
        block_size = _ONLINE_BLOCK if self.is_online and hardware.current().cpu_fusion else None
        has_tables = bool(env.tables) and not self.is_online
        if has_tables:
            decisions = [table.decisions._replace(inputs=None) for table in env.tables]
            look_up = by_player(list(zip(snapshots, decisions, strict=True)))

        def choose(states: States, player: Array, is_traverser: Array, draw: Draw) -> Branches:
            observation = env.observe(states)
            if has_tables:
                play, decision = look_up(observation, player)
            else:
                decision = decision_of(env, observation, player)
                outputs = outputs_by_player(model, env, snapshots, observation, player, block_size)
                play = model.policy_output(outputs, decision)
            branches = self.objective.branches(play, decision, is_traverser, draw)
            return branches._replace(notes=branches.notes._replace(observation=observation))

        return choose


class Collector:
    """Plays networks against each other, and yields the samples for their buffers.

    The room for a batch's decisions is fixed in a compiled program. A batch that needs more is run
    again with more, and gives the same samples whatever the room.
    """

    def __init__(self, game: pyspiel.Game, traversals: Traversals) -> None:
        """The `batch_size` of the traversals is an iteration's total, which is cut into batches."""
        model = traversals.model
        mesh = traversals.mesh
        self._total = total = traversals.batch_size
        width = traversals.sampling.own.max_followed(traversals.objective.width(model.num_choices))
        first_sized = model.num_choices - 1 if model.config.sizes else None
        probes = affordable_probes(game) if traversals.env.on_host else NUM_GAMES
        (size,) = traversal_sizes(game, [width], first_sized, probes)
        usual = hardware.current().tuning.batch_decisions
        decisions = footprint.affordable_decisions(traversals.env, usual)
        most = mesh.size * max(1, int(decisions / (1 + size)))
        num_batches = math.ceil(total / most)
        batch_size = math.ceil(total / num_batches)
        # The estimate is rough, and a batch that outgrows its room costs a compilation.
        capacity = int(1.3 * size * mesh.share(batch_size)) + 64
        self.traversals = dataclasses.replace(traversals, batch_size=batch_size, capacity=capacity)

    @property
    def model(self) -> Model:
        """The network from which the players' strategies come."""
        return self.traversals.model

    def examples(self) -> tuple[Sample, Sample]:
        """Returns the shapes of a sample of regrets, and of one of a strategy."""

        def example(traversals: Traversals, params: Params) -> SampleBatch:
            tables = traversals.env.tables
            plays = [table_policy(self.model, table, params) for table in tables]
            return traversals.example(plays or [params])

        batch = jax.eval_shape(example, self.traversals, self.model.shapes())
        return batch.regrets.items, batch.strategies.items

    def snapshot(self, params: Params, player: int) -> PyTree:
        """Returns a player's parameters or, in an enumerated game, the strategy they give."""
        env = self.traversals.env
        model = self.traversals.model
        return table_policy(model, env.tables[player], params) if env.tables else params

    def collect(
        self,
        snapshots: list[PyTree],
        key: Numeric,
        player: int,
        t: Numeric,
        count: Numeric = None,
        first_game: Numeric = 0,
    ) -> Iterator[tuple[SampleBatch, Numeric]]:
        """Yields each batch's samples and touched nodes, for `count` traversals or else for all.

        Calls with the same key continue one evenly spread sequence of games, from `first_game`.
        """
        total = self._total if count is None else count
        size = self.traversals.batch_size
        for first in range(0, self._total if is_traced(total) else max(total, 1), size):
            left = total - first
            in_batch = jnp.clip(left, 0, size) if is_traced(left) else min(size, left)
            numbers = as_array([first_game + first, in_batch, player, t], np.int32)
            run = self._run_traced if is_traced(snapshots, key, numbers) else self._run
            yield run(snapshots, key, numbers, player)

    def _run(
        self, snapshots: list[PyTree], key: Numeric, numbers: Numeric, player: int
    ) -> tuple[SampleBatch, int]:
        while True:
            traversals = self.traversals  # Another player's thread may replace it meanwhile.
            with traversals.env.running(traverser=player):
                batch, counts = traversals.run(snapshots, key, numbers)
                needed, touched = traversals.mesh.gather(counts).T
            if needed.max() <= traversals.capacity:
                return batch, int(touched.sum())
            capacity = max(2 * int(needed.max()), self.traversals.capacity)
            self.traversals = dataclasses.replace(traversals, capacity=capacity)

    def _run_traced(
        self, snapshots: list[PyTree], key: Numeric, numbers: Numeric, player: int
    ) -> tuple[SampleBatch, Array]:
        """Inside a user's program a batch cannot run again, so it gets more room from the start."""
        room = _TRACED_ROOM * self.traversals.capacity
        roomy = dataclasses.replace(self.traversals, capacity=room)
        batch, ((needed, touched),) = roomy.run(snapshots, key, numbers)

        def check_room(needed: np.ndarray) -> None:
            if needed > room:
                raise errors.Error(
                    f"A batch of traversals made {needed:,} decisions, and inside jit there is "
                    f"room for {room:,}. Use make_solver, which makes more room when it is needed."
                )

        jax.debug.callback(check_room, needed)
        return batch, touched
