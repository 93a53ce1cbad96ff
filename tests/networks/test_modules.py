import flax.linen as nn
import jax
import numpy as np
import pytest

from ospiel_ext.networks import modules


@pytest.mark.parametrize("leak", [0.0, 0.01, 0.3])
def test_a_layer_has_the_values_and_gradient_of_flaxs_activation(leak):
    inputs = np.random.default_rng(0).normal(size=(5, 3)).astype(np.float32)
    layer = {"kernel": np.float32([[1, -2], [0.5, 3], [-1, 1]]), "bias": np.float32([0.1, -0.2])}

    def ours(own):
        return modules.MLP(2, 1, leak).apply({"params": {"first": own}}, inputs).sum()

    def flaxs(own):
        return nn.leaky_relu(inputs @ own["kernel"] + own["bias"], leak).sum()

    found, expected = (jax.jit(jax.value_and_grad(own))(layer) for own in (ours, flaxs))
    for one, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5)
