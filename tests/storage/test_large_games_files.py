"""Sample files of the games with JAX rules, and of R-NaD and PSRO."""

import json
import pathlib

import numpy as np
import pytest

import ospiel_ext
from ospiel_ext.games.base import replay

pytestmark = pytest.mark.slow

SAMPLES = pathlib.Path(__file__).parent / "samples"
SCORES = json.loads((SAMPLES / "large_games_v2" / "nash_conv.json").read_text())
PLAY = json.loads((SAMPLES / "before_jax_rules_v1" / "play.json").read_text())


@pytest.mark.parametrize("name", SCORES)
def test_a_checkpoint_and_its_policy_open_whole(name, tmp_path):
    path = SAMPLES / "large_games_v2" / f"{name}.npz"
    solver = ospiel_ext.load_solver(path)
    assert solver.nash_conv() == pytest.approx(SCORES[name], abs=1e-5)
    solver.save(tmp_path / "again")
    old, new = np.load(path), np.load(tmp_path / "again")
    for array in set(old.files) - {"header.json"}:  # A hash table may number its rows anew.
        np.testing.assert_array_equal(*(np.sort(x[array], axis=None) for x in (old, new)))
    if path.with_suffix(".policy.npz").exists():
        policy = ospiel_ext.load_policy(path.with_suffix(".policy.npz"))
        assert ospiel_ext.nash_conv(policy.game, policy) == pytest.approx(SCORES[name], abs=1e-5)


@pytest.mark.parametrize("name", PLAY)
def test_a_run_that_began_on_the_host_plays_as_it_did_and_goes_on(name):
    solver = ospiel_ext.load_solver(SAMPLES / "before_jax_rules_v1" / f"{name}.npz")
    state = replay(solver.game, PLAY[name]["history"])
    found = list(solver.average_policy().action_probabilities(state).values())
    assert found == pytest.approx(PLAY[name]["probabilities"], abs=1e-6)
    before = solver.touched_nodes
    solver.run(1)
    assert solver.touched_nodes > before
