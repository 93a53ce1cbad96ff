"""Runs the traversals of a network solver, in any arena and on every device."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel

from ospiel_ext.algorithms.cfr import visits
from ospiel_ext.algorithms.cfr.sampling import Sampling
from ospiel_ext.algorithms.cfr.traversal import Chooser, Branches, branches_like
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Draw, Sample
from ospiel_ext.core import random
from ospiel_ext.core.sharding import SHARDED, REPLICATED, DeviceMesh
from ospiel_ext.envs.environment import Environment, by_player
from ospiel_ext.envs.simulator import States
from ospiel_ext.networks.model import Model, all_plays, outputs_by_player
from ospiel_ext.trees.probing import traversal_sizes

_BATCH_DECISIONS = 400_000  # Traversals are run in batches of about this many decisions a device.


class MaskedSamples(NamedTuple):
    """Each device's samples, end to end."""

    items: Sample  # [C]
    valid: jax.Array  # [C]


class SampleBatch(NamedTuple):
    """What one batch of traversals gave."""

    regrets: MaskedSamples  # the traverser's
    strategies: MaskedSamples | None  # the next player's


class Collector:
    """Plays networks against each other, and yields what is to be remembered.

    The room for a batch's decisions is fixed in a compiled program. A batch that needs more is run
    again with more, and gives the same samples whatever the room.
    """

    def __init__(
        self,
        game: pyspiel.Game,
        env: Environment,
        mesh: DeviceMesh,
        model: Model,
        objective: Discrete,
        sampling: Sampling,
        num_traversals: int,
        watches: bool,
    ) -> None:
        """`watches` says whether the next player's strategies are wanted."""
        self._env, self._mesh, self._model, self._watches = env, mesh, model, watches
        self._parts, self._num_traversals = (env, model, objective, sampling), num_traversals
        width = sampling.own.max_followed(objective.width(model.num_choices))
        first_sized = model.num_choices - 1 if model.design.sizes else None
        (size,) = traversal_sizes(game, [width], first_sized)
        most = mesh.size * max(1, int(_BATCH_DECISIONS / (1 + size)))
        self._batch_size = -(-num_traversals // -(-num_traversals // most))
        self._capacity = int(1.3 * size * mesh.share(self._batch_size)) + 64

    def snapshot(self, params: Any, player: int) -> Any:
        """Returns what a player plays by: the parameters, or in a listed game their play."""
        if self._env.rows is None:
            return params
        return all_plays(self._model, self._env, params, player)

    def examples(self, snapshots: Sequence[Any]) -> SampleBatch:
        """Returns the shapes of a harvest with one sample of each kind."""

        def example(
            env: Environment, model: Model, objective: Discrete, snapshots: Any
        ) -> SampleBatch:
            states = env.reset(random.key(0), jnp.zeros(1, jnp.int32))
            moves = branches_like(_chooser(env, model, objective, snapshots), states)
            strategy, notes = jax.tree.map(jnp.zeros_like, (moves.strategy, moves.notes))
            noted = visits.Notes(notes, jnp.int32(0))
            return _harvest(objective, noted, strategy.T, noted, 1)

        return jax.eval_shape(example, *self._parts[:3], snapshots)

    def collect(
        self, snapshots: Sequence[Any], key: Any, traverser: int, t: int, count: int | None = None
    ) -> Iterator[tuple[SampleBatch, int]]:
        """Yields each batch's harvest and touched nodes, for `count` traversals or else for all."""
        total = self._num_traversals if count is None else count
        for first in range(0, max(total, 1), self._batch_size):
            numbers = np.array(
                [first, min(self._batch_size, total - first), traverser, t], np.int32
            )
            while True:
                sizes = self._batch_size, self._capacity, self._watches
                with self._env.running():
                    harvest, counts = _collect(
                        *self._parts, list(snapshots), key, numbers, self._mesh, *sizes
                    )
                    needed, touched = self._mesh.gather(counts).T
                if needed.max() <= self._capacity:
                    break
                self._capacity = 2 * int(needed.max())
            yield harvest, int(touched.sum())


@functools.partial(jax.jit, static_argnums=(7, 8, 9, 10))
def _collect(*arguments: Any) -> tuple[SampleBatch, jax.Array]:
    *traced, mesh, batch_size, capacity, watches = arguments

    def run(
        env: Environment,
        model: Model,
        objective: Discrete,
        sampling: Sampling,
        snapshots: Sequence[Any],
        key: jax.Array,
        numbers: jax.Array,
    ) -> tuple[SampleBatch, jax.Array]:
        first, count, traverser, t = numbers
        offset, share = mesh.portion(batch_size)
        seen = visits.record(
            env,
            sampling,
            _chooser(env, model, objective, snapshots),
            capacity,
            watched=(traverser + 1) % len(snapshots) if watches else None,
            key=key,
            first_game=first + offset,
            traverser=traverser,
            num_traversals=mesh.share(batch_size),
            count=jnp.clip(count - offset, 0, share),
        )
        needed = jnp.maximum(seen.own.size, seen.others.size if seen.others else 0)
        harvest = _harvest(objective, seen.own, seen.regrets, seen.others, t)
        return harvest, jnp.stack([needed, seen.touched_nodes])[None]

    return mesh.shard_map(run, REPLICATED, SHARDED)(*traced)


def _harvest(
    objective: Discrete, own: visits.Notes, regrets: jax.Array, others: visits.Notes | None, t: Any
) -> SampleBatch:
    def samples(items: Sample, count: jax.Array) -> MaskedSamples:
        places = jnp.arange(len(items.values))
        return MaskedSamples(
            items._replace(iteration=jnp.full(len(places), t, jnp.int32)), places < count
        )

    return SampleBatch(
        samples(objective.regret_sample(own.notes, regrets), own.size),
        None if others is None else samples(objective.strategy_sample(others.notes), others.size),
    )


def _chooser(
    env: Environment, model: Model, objective: Discrete, snapshots: Sequence[Any]
) -> Chooser:
    if env.rows is not None:
        decisions = [rows.decisions._replace(inputs=None) for rows in env.rows]
        look_up = by_player(list(zip(snapshots, decisions, strict=True)))

    def choose(states: States, current_player: jax.Array, own: jax.Array, draw: Draw) -> Branches:
        observation = env.observe(states)
        if env.rows is None:
            decision = env.decision(observation, 0)
            play = model.play(
                outputs_by_player(model, env, snapshots, observation, current_player), decision
            )
        else:
            play, decision = look_up(observation, current_player)
        moves = objective.moves(play, decision, own, draw)
        return moves._replace(notes=moves.notes._replace(observation=observation))

    return choose
