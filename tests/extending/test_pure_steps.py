"""`make_algorithm`'s functions, inside a user's `jit`, `scan` and `vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest

import ospiel_ext
from tests import toy_games

KUHN = pyspiel.load_game("kuhn_poker")
FLOAT32 = {"dtype": "float32"}
TABULAR = {
    "dcfr": FLOAT32,
    "mccfr": FLOAT32 | {"batch_size": 10},
    "xfp": FLOAT32,
    "mmd": FLOAT32,
}
OTHERS = {
    "rs_mccfr_plus": FLOAT32 | {"batch_size": 10},
    "fsp": FLOAT32,
    "cfr_br": FLOAT32,
    "vcfr": FLOAT32,
    # A long fit would magnify the differences in rounding.
    "dncfr": {
        "network": "mlp",
        "width": 8,
        "batch_size": 100,
        "optimizer": "adam",
        "max_epochs": 5,
        "average_max_epochs": 5,
    },
    "dncfr visited": toy_games.SMALL_VISITED | {"optimizer": "adam", "learning_rate": 0.002},
    "deep_cfr": toy_games.SMALL_DEEP_CFR,
    "deep_cfr online": toy_games.SMALL_ONLINE | {"optimizer": "adam", "learning_rate": 0.002},
    "nfsp": toy_games.SMALL_NFSP,
    "dream": toy_games.SMALL_MODEL_FREE,
    "ppo": toy_games.SMALL_POLICY_GRADIENT,
}


@pytest.mark.parametrize(
    "name", [*TABULAR, *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS)]
)
def test_seeds_side_by_side_give_what_a_solver_gives(name, seed_shift):
    options = (TABULAR | OTHERS)[name]
    tolerance = 0.02 if name in OTHERS else 1e-5
    name = name.split()[0]
    algorithm = ospiel_ext.make_algorithm(name, KUHN, **options)
    assert algorithm.is_traceable

    def train(seed):
        state = algorithm.init(jax.random.PRNGKey(seed))
        return jax.lax.scan(algorithm.step, state, jnp.arange(1, 4))

    states, touched = jax.jit(jax.vmap(train))(jnp.array([4, 5]) + seed_shift)
    solver = ospiel_ext.make_solver(name, KUHN, seed=5, **options)
    solver.run(3)
    policy = algorithm.policy(jax.tree.map(lambda x: x[1], states))
    tables = [x.to_tabular().action_probability_array for x in (policy, solver.average_policy())]
    np.testing.assert_allclose(*tables, atol=tolerance)
    assert int(touched[1].sum()) == pytest.approx(solver.touched_nodes, rel=0.01)


def test_a_game_on_the_host_says_that_it_cannot_be_traced():
    game = pyspiel.load_game("phantom_ttt(obstype=reveal-numturns)")
    assert not ospiel_ext.make_algorithm("ppo", game, max_nodes=1).is_traceable


@pytest.mark.parametrize(
    ("options", "message"),
    [({"devices": "cpu"}, "takes no devices"), ({"dtype": "float64"}, "jax_enable_x64")],
)
def test_settings_that_belong_to_the_users_program_are_refused(options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_algorithm("cfr", KUHN, **options)
