"""Fits a network to a table of targets, whose rows have weights."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from ospiel_ext.aliases import Params, PyTree
from ospiel_ext.core import loops, random, record, static, where_all
from ospiel_ext.networks import soap
from ospiel_ext.networks.training import ElementLoss, Loss, Trainer, TrainState

# From parameters and [n] rows, or None for all, to each row's loss.
RowLosses = Callable[[Params, Array | None], Array]

_MIN_RATE_SHARE = 1e-3  # Plateaus lower the learning rate to this share of itself at most.


class TableLoss:
    """The weighted mean of the rows' losses, whole or in batches."""

    def __init__(self, row_losses: RowLosses, weights: Array) -> None:
        self._row_losses = row_losses
        self._weights = weights / jnp.maximum(weights.sum(), 1e-30)

    def whole(self, params: Params) -> Array:
        """Returns the loss on all rows."""
        return self._row_losses(params, None) @ self._weights

    def sampled(self, key: Array, size: int) -> Loss:
        """Returns the loss on systematic samples of `size` rows, in proportion to their weights."""
        if len(self._weights) <= size:
            return lambda params, step: self.whole(params)
        totals = jnp.cumsum(self._weights)

        def loss(params: Params, step: Array) -> Array:
            points = (random.uniform(random.fold_in(key, step), (1,)) + jnp.arange(size)) / size
            rows = jnp.minimum(jnp.searchsorted(totals, points * totals[-1]), len(totals) - 1)
            return self._row_losses(params, rows).mean()

        return loss

    def shuffled(self, key: Array, size: int) -> tuple[Loss, Array]:
        """Returns the loss on the batches of one pass over the weighted rows, and their number."""
        weights = self._weights
        size = min(size, len(self._weights))
        order = jnp.argsort(jnp.where(weights > 0, random.uniform(key, weights.shape), 2))
        padding = -len(order) % size
        rows, shares = (jnp.pad(x, (0, padding)).reshape(-1, size) for x in (order, weights[order]))
        count = -(-(weights > 0).sum() // size)
        return lambda params, i: self._row_losses(params, rows[i]) @ shares[i] * count, count


class _Fit(NamedTuple):
    state: TrainState
    plateau: PyTree
    best_params: Params
    best_loss: Array
    stale_epochs: Array  # since the best loss, or the last reset
    first_loss: Array
    last_loss: Array
    epoch: Array


@record
class Fitter:
    """Algorithm 2 of the DNCFR paper: epochs of training, until a fit is close enough.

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
    users_optimizer: optax.GradientTransformation | None = static(default=None)
    users_loss: ElementLoss | None = static(default=None)

    @property
    def trainer(self) -> Trainer:
        inner = optax.scale_by_adam()
        if self.relative:  # Polyak's step leaves no room for momentum.
            inner = optax.scale_by_rms(0.99, 1e-16, bias_correction=True)
        inner = soap.in_eigenbasis(inner) if self.preconditioned else inner
        optimizer = optax.chain(optax.clip(self.gradient_clip), inner)
        trainer = Trainer(
            self.learning_rate, self.batch_size or 0, optimizer, polyak=self.relative, flat=False
        )
        return trainer.with_users_choice(self.users_optimizer, self.users_loss)

    def fit(
        self, state: TrainState, loss: TableLoss, max_epochs: int, key: Array
    ) -> tuple[TrainState, Array]:
        """Returns the state with the best parameters found, and whether every loss was finite."""
        schedule = optax.contrib.reduce_on_plateau(
            self.plateau_factor, self.plateau_epochs, min_scale=_MIN_RATE_SHARE
        )
        # A step on all rows gives the loss before it, which spares compiling a pass of its own.
        # So one extra epoch is begun at the end, only to find the loss after the last real one.
        unknown = jnp.float32(jnp.finfo(jnp.float32).max)
        is_whole = self.batch_size is None
        # Algorithm 2 does not score the start. It always makes an epoch, and keeps its best one.
        first_loss = loss.whole(state.params) if self.relative and not is_whole else unknown
        trainer = self.trainer
        num_passes = max_epochs + is_whole * (max_epochs > 0)

        def epoch(fit: _Fit) -> _Fit:
            if self.batch_size is None:
                state, value = trainer.step(fit.state, loss.whole, fit.plateau.scale)
                scored = fit.state.params
            else:
                batches = loss.shuffled(random.fold_in(key, fit.epoch), self.batch_size)
                state, value = trainer.train(fit.state, *batches, fit.plateau.scale)
                scored = state.params
            if is_whole:
                first = jnp.where(fit.epoch == 0, value, fit.first_loss)
                fit = fit._replace(first_loss=first, best_loss=jnp.minimum(first, fit.best_loss))
            better = value < fit.best_loss
            stale = jnp.where(better, 0, fit.stale_epochs + 1)
            reset = stale > self.reset_epochs
            _, plateau = schedule.update(None, fit.plateau, value=value)
            return _Fit(
                state=state,
                plateau=where_all(reset, schedule.init(value), plateau),
                best_params=where_all(better, scored, fit.best_params),
                best_loss=jnp.where(better, value, fit.best_loss),
                stale_epochs=jnp.where(reset, 0, stale),
                first_loss=fit.first_loss,
                last_loss=value,
                epoch=fit.epoch + 1,
            )

        def unfinished(fit: _Fit) -> Array:
            goal = self.stop_loss * (fit.first_loss if self.relative else 1.0)
            is_far = (fit.best_loss > goal) | (fit.epoch <= is_whole)
            return (fit.epoch < num_passes) & jnp.isfinite(fit.last_loss) & is_far

        state = state if self.relative else trainer.init(state.params)
        zero = jnp.int32(0)
        plateau = schedule.init(first_loss)
        start = _Fit(state, plateau, state.params, first_loss, zero, first_loss, first_loss, zero)
        # An epoch of several batches is a loop of its own, which refreshes SOAP itself.
        end = (soap.while_loop if is_whole else loops.while_loop)(unfinished, epoch, start)
        return TrainState(end.best_params, end.state.optimizer), jnp.isfinite(end.last_loss)
