"""Algorithm 2 of the DNCFR paper: fits a network closely to a fixed set of targets, inside jit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from ospiel_ext.core.arrays import where_all
from ospiel_ext.core.records import record, static
from ospiel_ext.networks import soap

# From parameters and [n] rows, or None for all, to each row's loss.
RowLosses = Callable[[Any, jax.Array | None], jax.Array]

_MIN_LEARNING_RATE_SHARE = 1e-3
_POLYAK_FACTOR = 1.5  # 2 would solve a quadratic along the step; more would move away.


class TrainState(NamedTuple):
    """A network's parameters, and its optimiser's state."""

    params: Any
    optimizer: optax.OptState


class _Search(NamedTuple):
    train_state: TrainState
    plateau: optax.OptState
    best_params: Any
    best_loss: jax.Array
    stale_epochs: jax.Array  # since the best loss, or the last reset
    first_loss: jax.Array
    last_loss: jax.Array
    epoch: jax.Array


@record
class Fitter:
    """The optimiser and its schedule.

    With `relative`, the stopping loss is a share of a fit's first loss, and a step is no longer
    than Polyak's, which is in proportion to the error. A fit then behaves alike however small a
    change it has to make, and the optimiser's statistics stay good from one fit to the next.
    """

    learning_rate: float
    stop_loss: float
    reset_epochs: int  # the learning rate is reset after this many epochs with no better loss
    gradient_clip: float = static()
    plateau_factor: float = static()
    plateau_epochs: int = static()
    batch_size: int | None = static()  # None for one step an epoch, on all rows
    preconditioned: bool = static()
    relative: bool = static()

    def init(self, params: Any) -> TrainState:
        """Returns the learner that starts from these parameters."""
        return TrainState(params, self._optimizer().init(params))

    def fit(
        self,
        train_state: TrainState,
        losses: RowLosses,
        weights: jax.Array,
        max_epochs: int,
        key: jax.Array,
    ) -> tuple[TrainState, jax.Array]:
        """Lowers the weighted mean of the rows' losses.

        Returns:
            The learner with the best parameters found, and whether every loss was finite.
        """
        schedule = optax.contrib.reduce_on_plateau(
            self.plateau_factor, self.plateau_epochs, min_scale=_MIN_LEARNING_RATE_SHARE
        )
        weights = weights / jnp.maximum(weights.sum(), 1e-30)
        epoch = self._full_epoch if self.batch_size is None else self._shuffled_epoch
        first_loss = losses(train_state.params, None) @ weights
        goal = self.stop_loss * (first_loss if self.relative else 1.0)

        def step(
            train_state: TrainState, loss: jax.Array, gradients: Any, scale: jax.Array
        ) -> TrainState:
            error = jnp.sqrt(loss) + 1e-20 if self.relative else 1.0
            gradients = jax.tree.map(lambda g: g / error, gradients)
            direction, state = self._optimizer().update(gradients, train_state.optimizer)
            rate: Any = self.learning_rate
            if self.relative:
                slope = optax.tree_utils.tree_vdot(gradients, direction) + 1e-20
                rate = jnp.minimum(rate, _POLYAK_FACTOR * error / slope)
            steps = jax.tree.map(lambda x: -scale * rate * x, direction)
            return TrainState(optax.apply_updates(train_state.params, steps), state)

        def advance(search: _Search) -> _Search:
            scale = search.plateau.scale  # type: ignore[attr-defined]
            train_state, scored, loss = epoch(
                search.train_state,
                lambda train_state, loss, gradients: step(train_state, loss, gradients, scale),
                losses,
                weights,
                jax.random.fold_in(key, search.epoch),
            )
            better = loss < search.best_loss
            stale = jnp.where(better, 0, search.stale_epochs + 1)
            reset = stale > self.reset_epochs
            _, plateau = schedule.update(None, search.plateau, value=loss)
            return search._replace(
                train_state=train_state,
                plateau=where_all(reset, schedule.init(loss), plateau),
                best_params=where_all(better, scored, search.best_params),
                best_loss=jnp.where(better, loss, search.best_loss),
                stale_epochs=jnp.where(reset, 0, stale),
                last_loss=loss,
                epoch=search.epoch + 1,
            )

        def unfinished(search: _Search) -> jax.Array:
            in_budget = (search.epoch < max_epochs) & jnp.isfinite(search.last_loss)
            return in_budget & (search.best_loss > goal)

        zero = jnp.zeros((), jnp.int32)
        train_state = train_state if self.relative else self.init(train_state.params)
        plateau = schedule.init(first_loss)
        start = _Search(
            train_state, plateau, train_state.params, first_loss, zero, first_loss, first_loss, zero
        )
        end = jax.lax.while_loop(unfinished, advance, start)
        return TrainState(end.best_params, end.train_state.optimizer), jnp.isfinite(end.last_loss)

    def _optimizer(self) -> optax.GradientTransformation:
        # Polyak's step leaves no room for momentum.
        adam = (
            optax.scale_by_rms(0.99, 1e-16, bias_correction=True)
            if self.relative
            else optax.scale_by_adam()
        )
        inner = soap.in_eigenbasis(adam) if self.preconditioned else adam
        return optax.chain(optax.clip(self.gradient_clip), inner)

    def _full_epoch(
        self,
        train_state: TrainState,
        step: Callable,
        losses: RowLosses,
        weights: jax.Array,
        key: jax.Array,
    ) -> tuple[TrainState, Any, jax.Array]:
        """Returns the next learner, the parameters that were scored, and their loss."""
        loss, gradients = jax.value_and_grad(lambda p: losses(p, None) @ weights)(
            train_state.params
        )
        return step(train_state, loss, gradients), train_state.params, loss

    def _shuffled_epoch(
        self,
        train_state: TrainState,
        step: Callable,
        losses: RowLosses,
        weights: jax.Array,
        key: jax.Array,
    ) -> tuple[TrainState, Any, jax.Array]:
        """As `_full_epoch`, in mini-batches of the rows that have any weight."""
        size = min(self.batch_size or len(weights), len(weights))
        order = jnp.argsort(jnp.where(weights > 0, jax.random.uniform(key, weights.shape), 2))
        padding = -len(order) % size
        rows, shares = (jnp.pad(x, (0, padding)).reshape(-1, size) for x in (order, weights[order]))
        num_batches = -(-(weights > 0).sum() // size)

        def batch(
            i: jax.Array, carry: tuple[TrainState, jax.Array]
        ) -> tuple[TrainState, jax.Array]:
            loss, gradients = jax.value_and_grad(
                lambda p: losses(p, rows[i]) @ shares[i] * num_batches
            )(carry[0].params)
            return step(carry[0], loss, gradients), carry[1] + loss / num_batches

        train_state, loss = jax.lax.fori_loop(0, num_batches, batch, (train_state, jnp.zeros(())))
        return train_state, train_state.params, loss
