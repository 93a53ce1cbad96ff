import io
import json
import os
import pathlib
import zipfile
from unittest import mock

import numpy as np
import pyspiel
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.errors import JaxRuntimeError
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext.algorithms.cfr.algorithm import TabularCFR
from ospiel_ext.core import limits
from tests import toy_games

SAMPLES = pathlib.Path(__file__).parent / "samples"
RUN = SAMPLES / "run_v1"
READERS = {"policy.npz": ospiel_ext.load_policy, "checkpoint.npz": ospiel_ext.load_solver}


def rewritten(source, target, header=None, **entries):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        contents = {name: old.read(name) for name in old.namelist()}
        contents["header.json"] = json.dumps(json.loads(contents["header.json"]) | (header or {}))
        for name, data in (contents | {f"player0/{k}.npy": v for k, v in entries.items()}).items():
            new.writestr(name, data)
    return target


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.slow
def test_the_released_samples_still_open():
    recorded = float(RUN.joinpath("metrics.csv").read_text().splitlines()[-1].split(",")[3])
    policy, solver = ospiel_ext.load_policy(RUN), ospiel_ext.load_solver(RUN)
    assert reference.exploitability(policy.game, policy) == pytest.approx(recorded, abs=1e-12)
    assert solver.exploitability() == pytest.approx(recorded, abs=1e-12)
    solver.run(5)
    # What the release that wrote it gets. A fresh run is no guide: rounding breaks its early ties.
    assert solver.exploitability() == pytest.approx(0.005222648336579103, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rs_mccfr_plus", "fsp", "vcfr", "dncfr"])
def test_the_released_checkpoints_still_open_and_run(name, tmp_path):
    folder = SAMPLES / "checkpoints_v1"
    solver = ospiel_ext.load_solver(folder / f"{name}.npz")
    recorded = json.loads((folder / "nash_conv.json").read_text())[name]
    assert solver.nash_conv() == pytest.approx(recorded, abs=1e-4)
    solver.save(tmp_path / "again")
    assert set(np.load(tmp_path / "again").files) >= set(np.load(folder / f"{name}.npz").files)
    before = solver.touched_nodes
    solver.run(1)
    assert solver.touched_nodes > before


@pytest.mark.parametrize("name", ["deep_cfr", "continuous_deep_cfr", "nfsp", "rlccfr", "rcfr"])
def test_the_released_checkpoints_with_memories_and_networks_open_whole(name, tmp_path):
    path = SAMPLES / "checkpoints_v1" / f"{name}.npz"
    solver = ospiel_ext.load_solver(path)
    recorded = json.loads(path.with_name("nash_conv.json").read_text())[name]
    assert solver.nash_conv() == pytest.approx(recorded, abs=1e-4)
    solver.save(tmp_path / "again")
    old, new = np.load(path), np.load(tmp_path / "again")
    for array in set(old.files) - {"header.json"}:
        np.testing.assert_array_equal(new[array], old[array])


@pytest.mark.parametrize("name", ["flop", "host"])
def test_the_released_networks_still_play_the_same(name):
    policy = ospiel_ext.load_policy(SAMPLES / "networks_v1" / f"{name}.npz")
    for history, expected in json.loads((SAMPLES / "networks_v1" / f"{name}.json").read_text()):
        played = policy.action_probabilities(toy_games.after(policy.game, *history))
        np.testing.assert_allclose(list(played.values()), expected, atol=1e-4)


JSON_VALUES = st.sampled_from(
    [None, True, -1, 0, 3, 2.5, 10**12, "", "os.system", [], {}, {"object": "x"}]
)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sampled_from(
        ["networks_v1/host.npz", "checkpoints_v1/nfsp.npz", "checkpoints_v1/rlccfr.npz"]
    ),
    st.data(),
)
def test_a_file_with_a_changed_header_or_array_is_refused_or_opens(tmp_path_factory, name, data):
    with np.load(SAMPLES / name) as arrays:
        header, contents = json.loads(arrays["header.json"]), dict(arrays)
    del contents["header.json"]
    part = data.draw(st.sampled_from([header, header.get("design") or header["options"], contents]))
    key = data.draw(st.sampled_from(sorted(part)))
    if part is contents:
        changes = [np.zeros(0), np.float32(np.nan), np.full_like(part[key], -1), part[key][None]]
        part[key] = data.draw(st.sampled_from(changes))
    else:
        part[key] = data.draw(JSON_VALUES)
    path = tmp_path_factory.getbasetemp() / "changed"
    with zipfile.ZipFile(path, "w") as bundle:
        bundle.writestr("header.json", json.dumps(header))
        for label, array in contents.items():
            bundle.writestr(f"{label}.npy", npy(array))
    try:
        loaded = (ospiel_ext.load_policy if "networks" in name else ospiel_ext.load_solver)(path)
    except ospiel_ext.Error:
        return
    assert str(loaded.game) == "kuhn_poker()"


def test_a_file_that_unpacks_to_more_than_fits_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "host_memory", lambda: 10**6)
    bomb = rewritten(RUN / "policy.npz", tmp_path / "bomb", probabilities=bytes(10**6))
    with pytest.raises(ospiel_ext.Error, match="would take about"):
        ospiel_ext.load_policy(bomb)


def test_a_file_need_not_fit_on_one_device(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "device_memory", lambda: 10**6)
    large = rewritten(RUN / "checkpoint.npz", tmp_path / "large", more=npy(np.zeros(10**6)))
    assert ospiel_ext.load_solver(large).iteration == ospiel_ext.load_solver(RUN).iteration


@pytest.mark.parametrize("method", ["__init__", "decode"])
@pytest.mark.parametrize(
    ("failure", "reported", "message"),
    [
        (MemoryError(), ospiel_ext.Error, "not enough memory"),
        (JaxRuntimeError("RESOURCE_EXHAUSTED: 9 GB"), ospiel_ext.Error, "not enough memory.*9 GB"),
        (JaxRuntimeError("INTERNAL: no driver"), JaxRuntimeError, "no driver"),
    ],
)
def test_a_devices_trouble_is_not_called_damage(method, failure, reported, message, monkeypatch):
    monkeypatch.setattr(TabularCFR, method, mock.Mock(side_effect=failure))
    with pytest.raises(reported, match=message):
        ospiel_ext.load_solver(RUN)


def test_openspiels_own_policies_can_be_saved(tmp_path):
    game = pyspiel.load_game("kuhn_poker")
    policy, cpp = toy_games.random_policy(game), pyspiel.UniformRandomPolicy(game)
    ospiel_ext.save_policy(policy, tmp_path / "new" / "folder" / "p")
    loaded = ospiel_ext.load_policy(tmp_path / "new" / "folder" / "p").to_tabular()
    np.testing.assert_array_equal(loaded.action_probability_array, policy.action_probability_array)
    with pytest.raises(ospiel_ext.Error, match="game=game"):
        ospiel_ext.save_policy(cpp, tmp_path / "cpp")
    ospiel_ext.save_policy(cpp, tmp_path / "cpp", game=game)
    loaded = ospiel_ext.load_policy(tmp_path / "cpp")
    assert ospiel_ext.exploitability(game, loaded) == pytest.approx(11 / 24)


@pytest.mark.parametrize("name", ["skewed", "tolls"])
def test_a_game_with_no_loadable_name_is_passed_in(name, tmp_path):
    solver = ospiel_ext.make_solver("cfr", toy_games.load(name))
    solver.run(3)
    solver.save(tmp_path / "c")
    with pytest.raises(ospiel_ext.Error, match="game="):
        ospiel_ext.load_solver(tmp_path / "c")
    loaded = ospiel_ext.load_solver(tmp_path / "c", game=toy_games.load(name))
    assert loaded.nash_conv() == solver.nash_conv()
    with pytest.raises(ospiel_ext.Error, match="not kuhn_poker"):
        ospiel_ext.load_solver(tmp_path / "c", game=pyspiel.load_game("kuhn_poker"))


def test_wrong_files_are_named_for_what_they_are(tmp_path):
    policy, bad = RUN / "policy.npz", tmp_path / "bad"
    huge = npy(np.zeros(1)).replace(b"(1,), }          ", b"(99999999999,), }")
    size = len(np.load(policy)["player0/probabilities"])
    for path, message in [
        (lambda: tmp_path / "absent", "No such file"),
        (lambda: RUN / "checkpoint.npz", "Open it with load_solver"),
        (lambda: RUN / "config.json", "not an ospiel-ext policy"),
        (lambda: rewritten(policy, bad, {"format_version": 99}), "Upgrade"),
        (lambda: rewritten(policy, bad, {"game": "os.system(x)"}), "Unknown game"),
        (lambda: rewritten(policy, bad, probabilities=huge), "claims to be"),
        (lambda: rewritten(policy, bad, probabilities=npy(np.array([{}]))), "claims to be"),
        (lambda: rewritten(policy, bad, probabilities=npy(np.ones(size))), "sum to 1"),
        (lambda: rewritten(policy, bad, probabilities=npy(np.full(size, np.nan))), "not finite"),
    ]:
        with pytest.raises(ospiel_ext.Error, match=message):
            ospiel_ext.load_policy(path())
    with pytest.raises(ospiel_ext.Error, match="information states are not those"):
        ospiel_ext.load_solver(rewritten(RUN / "checkpoint.npz", bad, {"game": "kuhn_poker"}))


@settings(max_examples=150)
@given(st.sampled_from(sorted(READERS)), st.floats(0, 1, exclude_max=True), st.integers(0, 255))
def test_a_damaged_file_is_refused_or_reads_the_same(tmp_path_factory, name, where, flip):
    data = bytearray((RUN / name).read_bytes())
    index = int(where * len(data))
    data[index] ^= flip
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(data if flip else data[:index])

    def score(loaded):
        policy = loaded if name == "policy.npz" else loaded.average_policy()
        return ospiel_ext.nash_conv(policy.game, policy)

    try:
        loaded = READERS[name](path)
    except ospiel_ext.Error:
        return
    assert score(loaded) == score(READERS[name](RUN / name))


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "p").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ospiel_ext.Error, match="No space left"):
        ospiel_ext.save_policy(ospiel_ext.load_policy(RUN), tmp_path / "p")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("p", "old")]


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("baselines_v1/*.npz")), ids=lambda x: x.stem)
def test_the_baselines_checkpoints_open_whole(path, tmp_path):
    solver = ospiel_ext.load_solver(path)
    recorded = json.loads(path.with_name("nash_conv.json").read_text())[path.stem]
    assert solver.nash_conv() == pytest.approx(recorded, abs=1e-4)
    solver.save(tmp_path / "again")
    old, new = np.load(path), np.load(tmp_path / "again")
    for array in set(old.files) - {"header.json"}:
        np.testing.assert_array_equal(new[array], old[array])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["host", "native", "predicted"])
@pytest.mark.parametrize("kind", ["policy", "checkpoint"])
def test_files_of_universal_poker_play_as_they_did(name, kind):
    """The first was written when such a game was stepped on the host, and stays there."""
    path = SAMPLES / "universal_v1" / f"{name}.{kind}.npz"
    is_policy = kind == "policy"
    policy = (
        ospiel_ext.load_policy(path) if is_policy else ospiel_ext.load_solver(path).average_policy()
    )
    for history, expected in json.loads(path.with_name(f"{name}.json").read_text()):
        played = policy.action_probabilities(toy_games.after(policy.game, *history))
        np.testing.assert_allclose(list(played.values()), expected, atol=1e-4)
