"""The loss of online Deep CFR, which moves each predicted regret by one sampled regret.

The network's output serves as the cumulative regret. Its target is that output plus the new regret,
so a gradient step adds a small share of the new regrets to all similar information states.

CFR+ clips cumulative regrets at 0. Here a gate closes smoothly as the output nears 0, and lets a
small share of the positive regrets through even when it is closed. Sampling noise then keeps every
action slightly in play. That regularises the game, so the current strategy itself settles near an
equilibrium, where plain regret matching would circle around one.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ospiel_ext.algorithms.deep_cfr.collection import MaskedSamples
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete, Sample
from ospiel_ext.aliases import Numeric, Params
from ospiel_ext.core import hardware, loops, record, static
from ospiel_ext.envs.decisions import Decision
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.networks.model import Model
from ospiel_ext.networks.training import ElementLoss


@record
class Gate:
    """The constants of the targets, in units of a decision's `regret_scale`.

    Attributes:
        width: below this output, a regret counts only in proportion to the output.
        leak: the share of a positive regret that passes a closed gate.
        discount: the share of an output that fades in each target. It biases play towards uniform,
            but without it the outputs keep growing, and the network keeps its early errors.
    """

    width: Numeric = 3.0
    leak: Numeric = 0.05
    discount: Numeric = 0.0005

    def change(self, outputs: Array, regrets: Array, positive_regrets: Array) -> Array:
        """Returns the [B, n] targets less the outputs."""
        opening = jnp.clip(outputs / self.width, 0, 1)
        leaked = self.leak * (1 - opening) * positive_regrets
        return opening * regrets + leaked - self.discount * outputs


@record
class OnlineLoss:
    """The loss of one player's network on the samples of a batch of traversals."""

    env: JaxEnvironment
    model: Model
    objective: Discrete
    gate: Gate
    element_loss: ElementLoss = static()

    def targets(self, outputs: Array, sample: Sample, decision: Decision) -> tuple[Array, Array]:
        """Returns the [B, outputs] targets, and their weights in the loss."""
        sums, weights = self.objective.columns(sample, decision)
        positive_sums, _ = self.objective.columns(self.objective.positive_part(sample), decision)
        unit = decision.scales(sums.shape[1]) * jnp.maximum(weights, 1e-9)
        return outputs + self.gate.change(outputs, sums / unit, positive_sums / unit), weights

    def total(self, params: Params, samples: MaskedSamples) -> Array:
        """Returns the sum of the valid samples' losses. The samples are of `env`'s player 0."""
        decision = self.env.decision(samples.items.observation, 0)
        outputs = self.model.outputs(params, decision.inputs)
        targets, weights = self.targets(jax.lax.stop_gradient(outputs), samples.items, decision)
        is_valid = samples.valid[:, None]
        losses = self.element_loss(outputs, jnp.where(is_valid, targets, 0))
        return (jnp.where(is_valid, weights, 0) * losses).sum()

    def total_and_gradient(self, params: Params, samples: MaskedSamples) -> tuple[Array, Params]:
        """Returns `total` and its gradient.

        The valid samples come first, and are read in blocks. So the unused room after them costs
        nothing, and does not change the rounding.
        """
        length = len(samples.valid)
        block = hardware.current().block_size or length
        if block >= length and loops.has_blocks():  # An accelerator is spared the loop.
            return jax.value_and_grad(self.total)(params, samples)
        padded = jax.tree.map(
            lambda x: jnp.pad(x, [(0, -length % block)] + [(0, 0)] * (x.ndim - 1)), samples
        )

        def add_block(i: Array, sums: tuple[Array, Params]) -> tuple[Array, Params]:
            part = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, i * block, block), padded)
            return jax.tree.map(jnp.add, sums, jax.value_and_grad(self.total)(params, part))

        zeros = jnp.zeros(()), jax.tree.map(jnp.zeros_like, params)
        return jax.lax.fori_loop(0, -(-samples.valid.sum() // block), add_block, zeros)
