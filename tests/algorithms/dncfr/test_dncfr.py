import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.cli import main
from ospiel_ext.envs import information_table
from ospiel_ext.networks import initialization, modules, recurrent
from ospiel_ext.trees.compiled import compile_game
from tests import toy_games

KUHN = pyspiel.load_game("kuhn_poker")
SMALL = {"width": 16, "batch_size": 500}


def make(game=KUHN, **options):
    return ospiel_ext.make_solver("dncfr", game, **SMALL | options)


def table(solver):
    return solver.average_policy().to_tabular().action_probability_array


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("relative", [True, False])
def test_with_two_tables_it_follows_cfr_plus(relative):
    # With k at its largest and a large batch, the sampled regrets are nearly exact.
    game = pyspiel.load_game("python_one_card_poker")
    stores = {"regret_store": "table", "average_store": "table", "relative": relative}
    ours = make(game, batch_size=20_000, gamma=2, **stores)
    exact = ospiel_ext.make_solver("cfr_plus", game, gamma=2)
    for solver in (ours, exact):
        solver.run(30)
    assert ours.exploitability() == pytest.approx(exact.exploitability(), abs=3e-3)


@pytest.mark.slow
def test_the_average_rebuilt_from_shares_equals_the_running_sum():
    game = pyspiel.load_game("python_no_limit_leduc(stack=3)")
    stores = {"regret_store": "table", "average_store": "table"}
    solvers = [make(game, relative=relative, **stores) for relative in (True, False)]
    for solver in solvers:
        solver.run(10)
    np.testing.assert_allclose(*map(table, solvers), atol=1e-5)


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("store", ["regret_store", "average_store"])
def test_either_network_alone_converges_and_resumes(store, tmp_path):
    solver = make(**{store: "table"})
    solver.run(60)
    assert solver.exploitability() < 0.05
    solver.save(tmp_path / "c")
    resumed = ospiel_ext.load_solver(tmp_path / "c")
    for each in (solver, resumed):
        each.run(2)
    np.testing.assert_array_equal(table(solver), table(resumed))


def test_a_checkpoint_holds_no_table(tmp_path):
    shapes = []
    for sides in (2, 3):  # The tensors and the actions grow a little, and the states sixfold.
        make(pyspiel.load_game(f"liars_dice(dice_sides={sides})"), width=4).save(tmp_path / "c")
        arrays = np.load(tmp_path / "c")
        shapes += [arrays[name].shape for name in arrays if name != "header.json"]
        assert all(name.startswith(("networks/", "header")) for name in arrays)
    assert max(max(shape, default=0) for shape in shapes) < 20


@pytest.mark.slow
@pytest.mark.learning
def test_the_papers_preset_learns_and_can_be_overridden():
    config = ospiel_ext.algorithms.DNCFR.Config(preset="paper", width=8)
    assert (config.width, config.average_width, config.max_epochs, config.gamma) == (
        8,
        256,
        2000,
        0,
    )
    small = {
        "average_width": 16,
        "max_epochs": 200,
        "average_max_epochs": 200,
        "train_batch_size": 4,
    }
    solver = make(preset="paper", learning_rate=0.01, **small)
    solver.run(30)
    assert solver.exploitability() < 0.1


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize(
    "network", [nn.Sequential([nn.Dense(16), nn.tanh]), nn.GRUCell(16)], ids=["plain", "recurrent"]
)
def test_a_users_own_module(network, tmp_path):
    solver = ospiel_ext.make_solver("dncfr", KUHN, network=network, learning_rate=0.01)
    solver.run(20)
    assert solver.exploitability() < 0.08
    solver.save(tmp_path / "c")
    with pytest.raises(ospiel_ext.Error, match=r"\['network'\]"):
        ospiel_ext.load_solver(tmp_path / "c")
    with pytest.raises(ospiel_ext.Error, match="does not fit"):
        ospiel_ext.load_solver(tmp_path / "c", network=nn.Dense(3))
    loaded = ospiel_ext.load_solver(tmp_path / "c", network=network)
    np.testing.assert_array_equal(table(loaded), table(solver))


@pytest.mark.slow
@pytest.mark.learning
def test_a_game_with_only_observations():
    solver = make(pyspiel.load_game("catch(rows=3,columns=3)"))
    uniform = solver.nash_conv()
    solver.run(20)
    assert solver.nash_conv() < uniform / 10


@pytest.mark.parametrize(("player", "unrolled"), [(0, 12), (1, 12), (1, 1)])
def test_sharing_prefixes_equals_running_each_states_own_sequence(player, unrolled, monkeypatch):
    monkeypatch.setattr(information_table, "_MOST_UNROLLED", unrolled)
    game = pyspiel.load_game("python_no_limit_leduc(stack=4)")
    rows = information_table.recurrent_tables(compile_game(game))[player]
    network = modules.Headed(modules.body("paper_lstm", width=8), 3)
    params = initialization.initial_params(network, rows.decisions.inputs.shape[1], [0, 0])
    params = jax.tree.map(
        lambda x: x + 0.3 * jax.random.normal(jax.random.key(x.size), x.shape), params
    )
    cell, head = jax.device_get((params["params"]["body"], params["params"]["head"]))

    def dense(layer, x):
        return x @ layer["kernel"] + layer["bias"]

    def equation_8(row):
        line = [row]
        while rows.parents[line[0]] >= 0:
            line.insert(0, int(rows.parents[line[0]]))
        memory = hidden = attended = np.zeros(8)
        for x in np.asarray(rows.decisions.inputs)[line]:
            gates = dense(cell["gates"], np.append(x, hidden)).reshape(4, 8)
            forget, admit, _, emit = 1 / (1 + np.exp(-gates))
            memory = forget * memory + admit * np.tanh(gates[2])
            hidden = emit * np.tanh(memory)
            attended = attended + max(dense(cell["attention"], hidden)[0], 0) * hidden
        return dense(head, np.maximum(attended, 0))

    chosen = np.linspace(0, len(rows.decisions.inputs) - 1, 25).astype(int)
    expected = np.array([equation_8(row) for row in chosen])
    outputs = jax.jit(recurrent.outputs, static_argnums=0)
    np.testing.assert_allclose(outputs(network, params, rows, None)[chosen], expected, atol=1e-4)
    np.testing.assert_allclose(outputs(network, params, rows, chosen), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("name", ["cfr", "dcfr", "rs_mccfr_plus"])
def test_a_warm_start_clones_and_then_improves(name, tmp_path):
    source = ospiel_ext.make_solver(name, KUHN)
    source.run(10)
    source.save(tmp_path / "source")
    solver = make(
        batch_size=5000,
        clone_epochs=400,
        warm_start=source if name == "cfr" else tmp_path / "source",
    )
    assert solver.iteration == 10
    assert solver.exploitability() == pytest.approx(source.exploitability(), rel=0.1)
    solver.run(60)
    assert solver.exploitability() < 0.85 * source.exploitability()
    solver.save(tmp_path / "c")
    (tmp_path / "source").unlink()
    np.testing.assert_array_equal(table(ospiel_ext.load_solver(tmp_path / "c")), table(solver))


def test_a_loss_that_is_not_finite_stops_the_run_and_keeps_the_checkpoint(tmp_path, capsys):
    flags = "--game=kuhn_poker --algorithm=dncfr --network=mlp --width=4 --optimizer=adam"
    line = f"solve {flags} --norelative --learning_rate=1e30 --out={tmp_path / 'run'}"
    assert main.run(line.split()) == 1
    assert "not finite" in capsys.readouterr().err
    solver = ospiel_ext.load_solver(tmp_path / "run")
    assert solver.exploitability() == pytest.approx(11 / 24)


def test_refusals():
    leduc = ospiel_ext.make_solver("cfr", pyspiel.load_game("leduc_poker"))
    for call, message in [
        (lambda: make(toy_games.Tolls()), "nothing to read"),
        (lambda: make(network=jnp.tanh, width=96), "flax.linen.Module"),
        (lambda: make(network=nn.Dense(3)), "a named network"),
        (lambda: make(warm_start=leduc), "leduc_poker"),
        (lambda: make(warm_start=make()), "tabular"),
    ]:
        with pytest.raises(ospiel_ext.Error, match=message):
            call()
