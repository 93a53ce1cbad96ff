"""Algorithm 1 of the NFSP paper: many games side by side, acting and learning in one loop."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from ospiel_ext.core import random
from ospiel_ext.core.arrays import draw_one, max_columns, settled, take, where_all
from ospiel_ext.core.records import record, static
from ospiel_ext.core.sharding import SPLIT, WHOLE
from ospiel_ext.envs.environment import Arena, Sight, by_mover
from ospiel_ext.networks import buffers
from ospiel_ext.networks.buffers import Memory
from ospiel_ext.networks.dqn import DQN, QState, Transitions, epsilon_greedy
from ospiel_ext.networks.fitting import Learner
from ospiel_ext.networks.model import outputs_by_player
from ospiel_ext.networks.training import Trainer

_SCOUT_EXPLORATION = 0.5
_LEAST_WINDOW = 10_000
_ROWS_A_GAME = 8  # Up to this many information states for each game, reading them all is faster.


class Step(NamedTuple):
    """An item of the circular memory: from a player's decision to their next, or to the end."""

    sight: Sight
    slot: jax.Array
    reward: jax.Array
    next_sight: Sight
    ended: jax.Array


class Move(NamedTuple):
    """An item of the memory of best responses."""

    sight: Sight
    slot: jax.Array
    iteration: jax.Array


class Mind(NamedTuple):
    """What every device knows of a player."""

    values: QState
    average: Learner
    smoothed: Any  # the running mean of the average's parameters, which users get
    updates: jax.Array  # of each network, so far
    owed: jax.Array  # steps since the last of them
    loss: jax.Array  # of the action values, at the last


class Memories(NamedTuple):
    """A player's, split over the devices."""

    steps: Memory
    moves: Memory


@record
class SelfPlay:
    """The parts and the settings. Both of a player's networks are of one model."""

    arena: Arena
    dqn: DQN
    trainer: Trainer  # of the average
    anticipatory: float
    exploration: float
    exploration_steps: float
    scouting: float
    rate_decay: float  # for each step
    least_chance: float
    gamma: float
    smoothing: float
    replay_share: float
    steps_per_update: int
    reward_scale: float
    num_games: int = static()
    remembers_exploration: bool = static()
    sliding_window: bool = static()

    def iteration(
        self, minds: list[Mind], kept: list[Memories], key: jax.Array, t: jax.Array
    ) -> tuple[list[Mind], list[Memories], jax.Array]:
        """Inside `Team.each`, plays a batch of episodes and learns. Returns the nodes too."""
        team = self.trainer.team
        kept, steps, touched = self._play(minds, kept, random.derive(key, t, 0), t)
        steps, touched = team.total((steps, touched))
        minds = [
            self._learn(mind, own, steps[p], random.derive(key, t, 1 + p, team.index()), t, p)
            for p, (mind, own) in enumerate(zip(minds, kept, strict=True))
        ]
        return minds, kept, touched

    def _play(
        self, minds: list[Mind], kept: list[Memories], key: jax.Array, t: jax.Array
    ) -> tuple[list[Memories], jax.Array, jax.Array]:
        arena, team, players = self.arena, self.trainer.team, range(len(minds))
        size, (first, count) = team.share(self.num_games), team.portion(self.num_games)
        games, counts = first + jnp.arange(size, dtype=jnp.int32), jnp.arange(size) < count
        # Draw numbers far above any depth are free for the choice of policy.
        numbers = random.player_draw(2**24 + 100 + jnp.arange(1 + len(minds)))[:, None]
        point, *draws = settled(random.spread(key, games, numbers))
        # A scout explores widely, and the others learn nothing from that episode.
        scout = jnp.where(point < self.scouting, point / self.scouting * len(minds), -1).astype(int)
        scout = jnp.minimum(scout, len(minds) - 1)
        responds = (jnp.stack(draws) < self.anticipatory) | (
            scout == jnp.arange(len(minds))[:, None]
        )
        values = self._reader([mind.values.learner.params for mind in minds])
        logits = self._reader([mind.average.params for mind in minds])
        steps_so_far = jnp.stack([self._steps(mind) for mind in minds])
        epsilons = self.exploration / jnp.sqrt(1 + steps_so_far / self.exploration_steps)

        def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            states, last, kept, steps, number = carry
            mover = jnp.where(counts, arena.player(states), -1)
            sight, legal, seat = arena.observe(states), arena.legal(states), jnp.maximum(mover, 0)
            responding = jnp.take_along_axis(responds, seat[None], axis=0)[0] & (mover >= 0)
            worth = settled(values(sight, jnp.where(responding, mover, -1)))
            epsilon = jnp.where(mover == scout, _SCOUT_EXPLORATION, take(epsilons, seat))
            response = epsilon_greedy(worth, legal, epsilon[:, None])
            learner = jnp.where((scout < 0) | (mover == scout), mover, -1)
            average = jnp.where(legal, logits(sight, jnp.where(responding, -1, mover)), -1e30)
            chances = jnp.where(
                responding[:, None], response, jnp.exp(average - max_columns(average))
            )
            draw = random.spread(key, games, random.player_draw(arena.depth(states)))
            slot = settled(draw_one(settled(draw), chances.T).argmax(axis=0).astype(jnp.int32))
            meant = slot
            if not self.remembers_exploration:
                meant = draw_one(draw, epsilon_greedy(worth, legal, 0.0).T).argmax(axis=0)
            last, kept = list(last), list(kept)
            for p in players:
                own, (earlier, earlier_slot) = learner == p, last[p]
                new = Step(earlier, earlier_slot, jnp.zeros(size), sight, jnp.zeros(size, bool))
                move = Move(sight, meant, jnp.full(size, t))
                own_key = random.derive(key, team.index(), number * len(minds) + p)
                kept[p] = Memories(
                    buffers.push(kept[p].steps, new, own & (earlier_slot >= 0)),
                    self._remember(kept[p].moves, move, own & responding & (scout < 0), own_key),
                )
                last[p] = where_all(own, (sight, slot), last[p])
            steps += (learner == jnp.arange(len(minds))[:, None]).sum(axis=1)
            states = arena.step(key, states, jnp.where(mover >= 0, slot, -1))
            return states, last, kept, steps, number + 1

        states = arena.reset(key, games)
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(arena.observe, states))
        last, steps = [(blank, jnp.full(size, -1))] * len(minds), jnp.zeros(len(minds), jnp.int32)
        states, last, kept, steps, _ = jax.lax.while_loop(
            lambda carry: (counts & (arena.player(carry[0]) >= 0)).any(),
            step,
            (states, last, kept, steps, 0),
        )
        rewards = arena.returns(states) * self.reward_scale
        for p, (sight, slot) in enumerate(last):
            final = Step(sight, slot, rewards[:, p], sight, jnp.ones(size, bool))
            kept[p] = kept[p]._replace(steps=buffers.push(kept[p].steps, final, slot >= 0))
        return kept, steps, (counts * (arena.depth(states) + 1)).sum()

    def _learn(
        self,
        mind: Mind,
        kept: Memories,
        steps: jax.Array,
        key: jax.Array,
        t: jax.Array,
        player: int,
    ) -> Mind:
        count, owed = jnp.divmod(mind.owed + steps, self.steps_per_update)
        size, model = self.trainer.own_batch_size, self.dqn.model

        recent = _LEAST_WINDOW + self.replay_share * (self._steps(mind) + mind.owed + steps)
        window = jnp.minimum(recent / self.trainer.team.size, kept.steps.size).astype(jnp.int32)

        def transitions(number: jax.Array) -> Transitions:
            drawn = buffers.draw_latest(kept.steps, random.fold_in(key, 2 * number), size, window)
            now, later = (self.arena.decision(x, player) for x in (drawn.sight, drawn.next_sight))
            legal = later.legal & ~drawn.ended[:, None]
            return Transitions(now.inputs, drawn.slot, drawn.reward, later.inputs, legal)

        def surprise(params: Any, number: jax.Array) -> jax.Array:
            drawn = buffers.draw(kept.moves, random.fold_in(key, 2 * number + 1), size)
            decision = self.arena.decision(drawn.sight, player)
            logits = jnp.where(decision.legal, model.outputs(params, decision.inputs), -1e30)
            taken = drawn.slot[:, None] == jnp.arange(logits.shape[1])
            weights = (drawn.iteration / t) ** self.gamma * (drawn.iteration > 0)
            losses = -jnp.where(taken & decision.legal, jax.nn.log_softmax(logits), 0).sum(axis=1)
            return (self.gamma + 1) * (settled(weights) * losses).mean()

        def slowed(trainer: Trainer) -> Trainer:
            rate = trainer.learning_rate / jnp.sqrt(1 + self._steps(mind) * self.rate_decay)
            return dataclasses.replace(trainer, learning_rate=rate)  # type: ignore[arg-type]

        dqn = dataclasses.replace(self.dqn, trainer=slowed(self.dqn.trainer))
        values, loss = dqn.learn(mind.values, transitions, count)
        average, other_loss = slowed(self.trainer).train(mind.average, surprise, count)
        loss = jnp.where(count > 0, loss, mind.loss) + 0 * other_loss
        rate = 1 / (1 + self.smoothing * t)
        smoothed = optax.incremental_update(average.params, mind.smoothed, rate)
        return Mind(values, average, smoothed, mind.updates + count, owed, loss)

    def _steps(self, mind: Mind) -> jax.Array:
        return mind.updates.astype(jnp.float32) * self.steps_per_update

    def _remember(self, memory: Memory, move: Move, valid: jax.Array, key: jax.Array) -> Memory:
        if self.sliding_window:
            return buffers.push(memory, move, valid)
        return buffers.add(memory, move, valid, key, self.least_chance)

    def _reader(self, params: Sequence[Any]) -> Callable[[Sight, jax.Array], jax.Array]:
        """A function from sights and [B] movers to the outputs of each mover's network."""
        model, all_rows = self.dqn.model, self.arena.rows
        if all_rows is None or sum(r.size for r in all_rows) > _ROWS_A_GAME * self.num_games:
            return lambda sight, mover: outputs_by_player(model, self.arena, params, sight, mover)
        pairs = zip(params, all_rows, strict=True)
        return by_mover([model.outputs(own, rows.decisions.inputs) for own, rows in pairs])


@jax.jit
def iterate(
    play: SelfPlay, minds: list[Mind], kept: list[Memories], key: jax.Array, done: int, count: int
) -> tuple[list[Mind], list[Memories], jax.Array]:
    """Runs `count` iterations after the first `done`; returns the nodes touched too."""

    def run(play: SelfPlay, minds: Any, kept: Any, key: Any, done: Any, count: Any) -> Any:
        def iteration(before: jax.Array, carry: Any) -> Any:
            minds, kept, touched = play.iteration(*carry[:2], key, before + 1)  # type: ignore[call-arg]
            return minds, kept, carry[2] + touched

        return jax.lax.fori_loop(done, done + count, iteration, (minds, kept, jnp.int32(0)))

    inputs = (WHOLE, WHOLE, SPLIT, WHOLE, WHOLE, WHOLE)
    return play.trainer.team.each(run, inputs, (WHOLE, SPLIT, WHOLE))(
        play, minds, kept, key, done, count
    )
