import jax.numpy as jnp
import numpy as np
import pytest

from ospiel_ext.networks.fitting import Fitter, TableLoss

RNG = np.random.default_rng(0)
# A linear regression whose inputs are strongly correlated.
INPUTS = jnp.float32(
    RNG.normal(size=(60, 8)) * np.logspace(0, -1.5, 8) @ np.linalg.qr(RNG.normal(size=(8, 8)))[0]
)
EXACT = INPUTS @ jnp.float32(RNG.normal(size=(8, 2)))
DEFAULTS = {
    "learning_rate": 0.1,
    "stop_loss": 0.0,
    "reset_epochs": 1000,
    "gradient_clip": 1.0,
    "plateau_factor": 0.5,
    "plateau_epochs": 10,
    "batch_size": None,
    "preconditioned": True,
    "relative": True,
}


def fit(targets, epochs, weights=None, **settings):
    """Returns the fitted matrix, its mean loss, and whether every loss was finite."""
    fitter = Fitter(**DEFAULTS | settings)

    def losses(matrix, rows):
        rows = slice(None) if rows is None else rows
        return ((INPUTS[rows] @ matrix - targets[rows]) ** 2).sum(axis=1)

    weights = jnp.ones(60) if weights is None else weights
    start = fitter.trainer.init(jnp.zeros((8, 2)))
    train_state, finite = fitter.fit(start, TableLoss(losses, weights), epochs, np.uint32([0, 0]))
    return train_state.params, float(losses(train_state.params, None).mean()), bool(finite)


@pytest.mark.parametrize("batch_size", [None, 16])
def test_reaches_the_least_squares_solution_of_the_weighted_rows(batch_size):
    targets, weights = EXACT + jnp.float32(0.1 * RNG.normal(size=EXACT.shape)), jnp.arange(60) % 3.0
    root = np.sqrt(weights)[:, None]
    expected = np.linalg.lstsq(INPUTS * root, targets * root)[0]
    matrix, _, _ = fit(
        targets, 2000, weights, batch_size=batch_size, relative=False, preconditioned=False
    )
    np.testing.assert_allclose(INPUTS @ matrix, INPUTS @ expected, atol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [None, 16])
def test_every_epoch_counts_and_the_last_one_too(batch_size):
    losses = [
        fit(EXACT, epochs, batch_size=batch_size, learning_rate=0.01)[1] for epochs in range(4)
    ]
    assert losses[0] == pytest.approx(float((EXACT**2).sum(axis=1).mean()))
    assert (np.diff(losses) < 0).all()


@pytest.mark.parametrize("batch_size", [None, 16])
def test_a_change_that_is_below_the_stopping_loss_still_gets_one_epoch(batch_size):
    settings = {
        "batch_size": batch_size,
        "relative": False,
        "learning_rate": 0.01,
        "stop_loss": 1e9,
    }
    assert fit(EXACT, 50, **settings)[1] == fit(EXACT, 1, **settings)[1] < fit(EXACT, 0)[1]


def test_preconditioning_fits_far_more_closely():
    assert fit(EXACT, 100)[1] < fit(EXACT, 100, preconditioned=False)[1] / 10


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_stops_early_at_a_share_of_the_first_loss(scale):
    first = float(((scale * EXACT) ** 2).sum(axis=1).mean())
    assert 1e-3 * first < fit(scale * EXACT, 1000, stop_loss=0.05)[1] <= 0.05 * first


def test_a_rate_that_is_too_high_keeps_the_best_parameters_until_plateaus_lower_it():
    wild = {"learning_rate": 5.0, "relative": False, "preconditioned": False, "plateau_epochs": 5}
    assert not fit(EXACT, 2, **wild)[0].any()
    first = float((EXACT**2).sum(axis=1).mean())
    assert fit(EXACT, 500, **wild)[1] < first / 10
    # Resetting the rate before any plateau is the same as never lowering it.
    never_lowered = fit(EXACT, 60, **wild | {"plateau_epochs": 1000})[1]
    assert fit(EXACT, 60, **wild, reset_epochs=1)[1] == never_lowered != fit(EXACT, 60, **wild)[1]


def test_reports_a_loss_that_is_not_finite():
    assert fit(EXACT, 5)[2]
    assert not fit(EXACT.at[3].set(jnp.nan), 5)[2]
