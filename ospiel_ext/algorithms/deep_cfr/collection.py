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
from ospiel_ext.algorithms.cfr.traversal import Chooser, Moves, moves_like
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Draw, Sample
from ospiel_ext.core import random
from ospiel_ext.core.sharding import SPLIT, WHOLE, Team
from ospiel_ext.envs.environment import Arena, by_mover
from ospiel_ext.envs.simulator import States
from ospiel_ext.networks.model import Model, all_plays, outputs_by_player
from ospiel_ext.trees.probing import traversal_sizes

_BATCH_DECISIONS = 400_000  # Traversals are run in batches of about this many decisions a device.


class Samples(NamedTuple):
    """Each device's samples, end to end."""

    items: Sample  # [C]
    valid: jax.Array  # [C]


class Harvest(NamedTuple):
    """What one batch of traversals gave."""

    regrets: Samples  # the traverser's
    strategies: Samples | None  # the next player's


class Collector:
    """Plays networks against each other, and yields what is to be remembered.

    The room for a batch's decisions is fixed in a compiled program. A batch that needs more is run
    again with more, and gives the same samples whatever the room.
    """

    def __init__(
        self,
        game: pyspiel.Game,
        arena: Arena,
        team: Team,
        model: Model,
        objective: Discrete,
        sampling: Sampling,
        num_traversals: int,
        watches: bool,
    ) -> None:
        """`watches` says whether the next player's strategies are wanted."""
        self._arena, self._team, self._model, self._watches = arena, team, model, watches
        self._parts, self._num_traversals = (arena, model, objective, sampling), num_traversals
        width = sampling.own.max_followed(objective.width(model.num_choices))
        first_sized = model.num_choices - 1 if model.design.sizes else None
        (size,) = traversal_sizes(game, [width], first_sized)
        most = team.size * max(1, int(_BATCH_DECISIONS / (1 + size)))
        self._batch_size = -(-num_traversals // -(-num_traversals // most))
        self._capacity = int(1.3 * size * team.share(self._batch_size)) + 64

    def snapshot(self, params: Any, player: int) -> Any:
        """Returns what a player plays by: the parameters, or in a listed game their play."""
        if self._arena.rows is None:
            return params
        return all_plays(self._model, self._arena, params, player)

    def examples(self, snapshots: Sequence[Any]) -> Harvest:
        """Returns the shapes of a harvest with one sample of each kind."""

        def example(arena: Arena, model: Model, objective: Discrete, snapshots: Any) -> Harvest:
            states = arena.reset(random.key(0), jnp.zeros(1, jnp.int32))
            moves = moves_like(_chooser(arena, model, objective, snapshots), states)
            strategy, notes = jax.tree.map(jnp.zeros_like, (moves.strategy, moves.notes))
            noted = visits.Notes(notes, jnp.int32(0))
            return _harvest(objective, noted, strategy.T, noted, 1)

        return jax.eval_shape(example, *self._parts[:3], snapshots)

    def collect(
        self, snapshots: Sequence[Any], key: Any, traverser: int, t: int, count: int | None = None
    ) -> Iterator[tuple[Harvest, int]]:
        """Yields each batch's harvest and touched nodes, for `count` traversals or else for all."""
        total = self._num_traversals if count is None else count
        for first in range(0, max(total, 1), self._batch_size):
            numbers = np.array(
                [first, min(self._batch_size, total - first), traverser, t], np.int32
            )
            while True:
                sizes = self._batch_size, self._capacity, self._watches
                with self._arena.running():
                    harvest, counts = _collect(
                        *self._parts, list(snapshots), key, numbers, self._team, *sizes
                    )
                    needed, touched = self._team.gather(counts).T
                if needed.max() <= self._capacity:
                    break
                self._capacity = 2 * int(needed.max())
            yield harvest, int(touched.sum())


@functools.partial(jax.jit, static_argnums=(7, 8, 9, 10))
def _collect(*arguments: Any) -> tuple[Harvest, jax.Array]:
    *traced, team, batch_size, capacity, watches = arguments

    def run(
        arena: Arena,
        model: Model,
        objective: Discrete,
        sampling: Sampling,
        snapshots: Sequence[Any],
        key: jax.Array,
        numbers: jax.Array,
    ) -> tuple[Harvest, jax.Array]:
        first, count, traverser, t = numbers
        offset, share = team.portion(batch_size)
        seen = visits.record(
            arena,
            sampling,
            _chooser(arena, model, objective, snapshots),
            capacity,
            watched=(traverser + 1) % len(snapshots) if watches else None,
            key=key,
            first_game=first + offset,
            traverser=traverser,
            num_traversals=team.share(batch_size),
            count=jnp.clip(count - offset, 0, share),
        )
        needed = jnp.maximum(seen.own.size, seen.others.size if seen.others else 0)
        harvest = _harvest(objective, seen.own, seen.regrets, seen.others, t)
        return harvest, jnp.stack([needed, seen.touched_nodes])[None]

    return team.each(run, WHOLE, SPLIT)(*traced)


def _harvest(
    objective: Discrete, own: visits.Notes, regrets: jax.Array, others: visits.Notes | None, t: Any
) -> Harvest:
    def samples(items: Sample, count: jax.Array) -> Samples:
        places = jnp.arange(len(items.values))
        return Samples(
            items._replace(iteration=jnp.full(len(places), t, jnp.int32)), places < count
        )

    return Harvest(
        samples(objective.regret_sample(own.notes, regrets), own.size),
        None if others is None else samples(objective.strategy_sample(others.notes), others.size),
    )


def _chooser(arena: Arena, model: Model, objective: Discrete, snapshots: Sequence[Any]) -> Chooser:
    if arena.rows is not None:
        decisions = [rows.decisions._replace(inputs=None) for rows in arena.rows]
        look_up = by_mover(list(zip(snapshots, decisions, strict=True)))

    def choose(states: States, mover: jax.Array, own: jax.Array, draw: Draw) -> Moves:
        sight = arena.observe(states)
        if arena.rows is None:
            decision = arena.decision(sight, 0)
            play = model.play(outputs_by_player(model, arena, snapshots, sight, mover), decision)
        else:
            play, decision = look_up(sight, mover)
        moves = objective.moves(play, decision, own, draw)
        return moves._replace(notes=moves.notes._replace(sight=sight))

    return choose
