"""An accelerator's settings, forced on a CPU, and the programs that they give."""

import collections
import functools
import os
import pathlib
import pickle
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pyspiel
import pytest
from jax._src.lax import slicing
from jax._src.lax.control_flow import loops as jax_loops

import ospiel_ext
from ospiel_ext.algorithms import DeepCFR
from ospiel_ext.core import hardware, kernels, loops, programs
from ospiel_ext.networks import soap
from ospiel_ext.storage import archive
from tests import small_decks, toy_games

KUHN, LEDUC = map(pyspiel.load_game, ["kuhn_poker", "leduc_poker"])
SAMPLES = pathlib.Path(__file__).parent / "storage" / "samples"
SMALL_DNCFR = {"width": 16, "batch_size": 500}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        *({"sampling": x, "merge_traversals": False} for x in ("external", "probing", "outcome")),
        {"merge_traversals": True},
    ],
)
def test_traversals_give_the_same_tables_with_any_settings(options):
    solvers = [
        ospiel_ext.make_solver("mccfr", LEDUC, batch_size=300, **options, **own)
        for own in [{}, {"tuned_for": "gpu"}]
    ]
    for solver in solvers:
        solver.run(3)
    assert solvers[1].touched_nodes == solvers[0].touched_nodes
    assert solvers[1].nash_conv() == pytest.approx(solvers[0].nash_conv(), abs=1e-9)


@pytest.mark.slow
def test_traversals_by_networks_give_the_same_samples_with_any_settings():
    def samples(platform):
        game = pyspiel.load_game("python_flop_nlhe(abstraction=small)")
        options = {"ranges": False, "num_traversals": 400, "width": 8, "memory_size": 1000}
        solver, rng = DeepCFR(game, tuned_for=platform, **options), np.random.default_rng(0)
        networks = jax.tree.map(
            lambda x: rng.normal(0, 0.3, x.shape).astype(np.float32), solver.state.snapshots
        )
        with solver._run.context():
            ((batch, nodes),) = solver.algorithm.parts.collector.collect(
                networks, np.uint32([1, 2]), 0, 1
            )
        return nodes, *(np.sort(own.items.values[own.valid], axis=0) for own in batch)

    for narrow, wide in zip(samples("cpu"), samples("gpu"), strict=True):
        np.testing.assert_allclose(wide, narrow, atol=0.01)


@pytest.mark.parametrize("count", [0, 1, 4, 7])
def test_a_loop_in_blocks_makes_just_its_steps(count):
    with hardware.using(hardware.Hardware(tuned_for="gpu").filled()):
        found = loops.repeat(jnp.int32(count), lambda i, x: 2 * x + i, jnp.int32(1))
    assert found == functools.reduce(lambda x, i: 2 * x + i, range(count), 1)


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.optimized
@pytest.mark.parametrize(
    ("name", "options", "iterations"),
    [
        ("dncfr", {"width": 32}, 25),
        ("deep_cfr", {"merge": False, "width": 16, "train_steps": 60}, 15),
        ("nfsp", {"width": 16}, 300),
    ],
)
def test_the_accelerators_settings_and_batches_converge(name, options, iterations):
    solver = ospiel_ext.make_solver(name, KUHN, seed=3, tuned_for="tpu", **options)
    solver.run(iterations)
    assert solver.config.preset == "accelerator"
    assert solver.exploitability() < 0.1


@pytest.mark.slow
def test_a_run_keeps_its_settings_unless_they_are_changed(tmp_path):
    whole, first = (ospiel_ext.make_solver("mccfr", KUHN, tuned_for="tpu", lanes=16) for _ in "12")
    whole.run(4), first.run(2), first.save(tmp_path / "half")
    resumed = ospiel_ext.load_solver(tmp_path / "half", devices="cpu:0")
    resumed.run(2)
    assert (resumed.config.dtype, resumed.hardware.lanes) == ("float32", 16)
    assert resumed.hardware.settings() == whole.hardware.settings()
    assert resumed.nash_conv() == whole.nash_conv()
    assert ospiel_ext.load_solver(tmp_path / "half", tuned_for="cpu").hardware == hardware.current()


@pytest.fixture
def default_is_a_gpu(monkeypatch):
    """Returns a function after which the default device is said to be a GPU.

    That function returns a list, which gets the XLA options of every program that is made.
    """

    def change():
        options = []

        def jit(function, *, compiler_options=None, plain=jax.jit, **named):
            options.append(compiler_options)
            return plain(function, compiler_options=compiler_options, **named)

        platform = property(lambda chosen: "cpu" if chosen.devices == "cpu" else "gpu")
        monkeypatch.setattr(hardware.Hardware, "platform", platform)
        monkeypatch.setattr(jax, "jit", jit)
        return options

    return change


ON_RANGES = "test_two_suits(stack=7,abstraction=small,max_actions=2)"


@pytest.mark.slow
@pytest.mark.parametrize("form", ["checkpoint", "checkpoint without a platform", "pickle"])
def test_a_cpus_run_takes_a_gpus_settings_and_keeps_its_own_batches(
    form, default_is_a_gpu, tmp_path
):
    options = {"width": 8, "lanes": 16, "matmul_precision": "bfloat16"}
    first, path = DeepCFR(small_decks.load(ON_RANGES), **options), tmp_path / "c"
    first.save(path)
    if form == "checkpoint without a platform":
        saved = archive.read(path, "checkpoint")
        del saved.header["platform"]
        archive.write(path, "checkpoint", saved)
    pickled = pickle.dumps(first)
    assert ospiel_ext.load_solver(path).hardware == first.hardware
    default_is_a_gpu()
    moved = pickle.loads(pickled) if form == "pickle" else ospiel_ext.load_solver(path)
    assert moved.hardware == hardware.Hardware(matmul_precision="bfloat16").filled()
    assert (moved.hardware.tuned_for, moved.hardware.cpu_fusion) == ("gpu", False)
    assert moved.config == first.config
    assert ospiel_ext.load_solver(path, devices="cpu").hardware.lanes == 16


def test_a_gpus_run_takes_a_cpus_settings_even_from_a_device_that_is_gone(
    default_is_a_gpu, monkeypatch
):
    default_is_a_gpu()
    first = ospiel_ext.make_solver("nfsp", KUHN, **toy_games.SMALL_NFSP)
    function, (*arguments, _) = first.__reduce__()
    monkeypatch.undo()
    moved = function(*pickle.loads(pickle.dumps(arguments)), "gpu:1")
    assert moved.hardware == hardware.current()
    assert (moved.config, moved.config.preset) == (first.config, "accelerator")


def test_no_program_on_a_gpu_gets_a_cpus_compiler_options(default_is_a_gpu):
    def options_of_a_new_program(**chosen):
        options = default_is_a_gpu()
        with hardware.using(hardware.Hardware(tuned_for="cpu", **chosen).filled()):
            assert kernels.kernel(lambda x: kernels.barrier(2 * x))(np.float32(3)) == 6
        return options

    assert options_of_a_new_program() == [None]
    assert "xla_disable_hlo_passes" in options_of_a_new_program(devices="cpu")[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": "abacus"}, "no abacus devices"),
        ({"devices": "cpu:1"}, "from 0 to 0"),
        ({"devices": "cpu:0,0"}, "distinct"),
        ({"devices": [0]}, "such as cpu"),
        ({"tuned_for": "gup"}, "Did you mean 'gpu'"),
        ({"lanes": 0}, "from 8"),
    ],
)
def test_bad_hardware_is_refused(options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver("cfr", KUHN, **options)


@pytest.fixture
def fresh_programs():
    """For a test that changes how JAX traces: it shares no program with another test."""
    return {"tuned_for": "gpu", "block_size": 2**20 + next(_numbers)}


_numbers = iter(range(1000))


@pytest.fixture
def waits(monkeypatch):
    """Counts where a GPU would wait for the host: at a `cond`, and in a loop of unknown count."""
    counts = collections.Counter()

    def count(kind):
        jax.debug.callback(lambda: counts.update([kind]))

    def while_loop(condition, body, carry, plain=jax.lax.while_loop):
        def step(carry):
            count("trip")
            return body(carry)

        is_known = "scan" in sys._getframe(1).f_code.co_name  # It is lowered to such a loop.
        return plain(condition, body if is_known else step, carry)

    def cond(*args, plain=jax.lax.cond):
        count("cond")
        return plain(*args)

    for home in (jax.lax, jax_loops):  # The second is for `fori_loop`.
        monkeypatch.setattr(home, "while_loop", while_loop)
    monkeypatch.setattr(jax.lax, "cond", cond)
    return counts


FLOP = "python_flop_nlhe(abstraction=small)"
BY_TRAVERSALS = {"ranges": False, "train_batch_size": 16, "memory_size": 1000, "width": 8}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "game", "options", "most_trips", "most_conds"),
    [
        ("deep_cfr", FLOP, BY_TRAVERSALS, 100, 0),
        ("deep_cfr", FLOP, {"width": 8, "num_trees": 1, "num_flops": 1}, 3, 3),  # of 50 steps
        ("nfsp", FLOP, {"width": 8}, 100, 0),
        ("vcfr", "kuhn_poker", {"information_gain": "network"}, 10, 0),
    ],
)
def test_an_iteration_seldom_waits_for_the_host(
    name, game, options, most_trips, most_conds, waits, fresh_programs
):
    """The options make the steps cheap, and leave their number as it is."""
    ospiel_ext.make_solver(name, pyspiel.load_game(game), **options, **fresh_programs).run(1)
    jax.effects_barrier()
    assert 0 < waits["trip"] <= most_trips
    assert waits["cond"] <= most_conds


@pytest.mark.parametrize(("loop", "conds"), [("repeat", 3), ("while_loop", 13)])
def test_soap_refreshes_its_bases_between_blocks_as_often_as_in_its_steps(loop, conds, waits):
    optimizer = soap.in_eigenbasis(optax.identity())
    gradient = jnp.diag(jnp.array([1.0, 0.9])) @ jnp.array([[0.6, 0.8], [-0.8, 0.6]])

    def step(state):
        return optimizer.update(gradient, state)[1]

    def after_50_steps(platform):
        start = optimizer.init(gradient)
        with hardware.using(hardware.Hardware(tuned_for=platform).filled()):
            if loop == "repeat":
                return soap.repeat(jnp.int32(50), lambda _, state: step(state), start, 50)
            return soap.while_loop(lambda state: state.steps < 50, step, start)

    in_blocks = after_50_steps("gpu")
    jax.effects_barrier()
    assert waits["cond"] == conds
    # Three steps of orthogonal iteration from the identity, in closed form.
    expected = np.linalg.qr(np.linalg.matrix_power(gradient.T @ gradient, 3))[0]
    for state in (in_blocks, after_50_steps("cpu")):
        assert (type(state), state.steps) == (soap.SoapState, 50)
        np.testing.assert_allclose(abs(state.sides[0][1].basis), abs(expected), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cfr", {}),
        ("rs_mccfr_plus", {"batch_size": 300, "merge_traversals": False}),
        ("mccfr", {"batch_size": 300, "sampling": "probing"}),
        ("deep_cfr", toy_games.SMALL_DEEP_CFR),
        ("nfsp", toy_games.SMALL_NFSP | {"batch_size": 300}),
    ],
)
def test_no_scatter_takes_padding(name, options, monkeypatch, fresh_programs):
    """Padding would be many rows at one index, which add 0 or overwrite each other."""
    worst = []

    def note(adds, size, indices, updates):
        indices, updates = np.reshape(np.array(indices), (-1, indices.shape[-1])), np.array(updates)
        is_idle = ~updates.reshape(len(indices), -1).any(axis=1) if adds else True
        rows = indices[is_idle & (indices[:, 0] < size)]
        worst.append(max(collections.Counter(map(tuple, rows)).values(), default=0))

    def watched(primitive, bind, table, indices, updates, **named):
        axis = named["dimension_numbers"].scatter_dims_to_operand_dims[:1]
        if axis and updates.size:
            adds = primitive is not slicing.scatter_p
            jax.debug.callback(
                functools.partial(note, adds, table.shape[axis[0]]), indices, updates
            )
        return bind(table, indices, updates, **named)

    for primitive in (slicing.scatter_p, slicing.scatter_add_p):
        monkeypatch.setattr(
            primitive, "bind", functools.partial(watched, primitive, primitive.bind)
        )
    ospiel_ext.make_solver(name, LEDUC, **options, **fresh_programs).run(1)
    jax.effects_barrier()
    assert max(worst) <= 10  # Some real values are 0 too.


LOWERED = {
    "dcfr": ("kuhn_poker", {}),
    "dcfr_plus": ("test_one_suit_limit", {}),
    "dcfr with three rounds": ("test_three_rounds", {}),
    "ecfr_plus": ("python_preflop_nlhe(stack=4)", {}),
    "mccfr": ("kuhn_poker", {"sampling": "probing"}),
    "dncfr": ("kuhn_poker", SMALL_DNCFR),
    "dncfr visited": ("python_no_limit_leduc", toy_games.SMALL_VISITED | {"baseline": True}),
    "deep_cfr": ("kuhn_poker", toy_games.SMALL_DEEP_CFR),
    "continuous_deep_cfr": (
        "python_flop_nlhe(stack=20)",
        toy_games.SMALL_DEEP_CFR | {"ranges": False, "memory_size": 50_000},
    ),
    "continuous_deep_cfr on ranges": (
        "python_flop_nlhe(stack=6,max_actions=2)",
        {"width": 8, "num_trees": 2, "tree_width": 4, "train_steps": 2},
    ),
    "nfsp": ("kuhn_poker", toy_games.SMALL_NFSP),
    "rlccfr": ("kuhn_poker", {"slice_seconds": 0.001}),
    "dream": ("kuhn_poker", toy_games.SMALL_MODEL_FREE),
    "deep_mmd": ("kuhn_poker", toy_games.SMALL_POLICY_GRADIENT),
    "rnad": ("kuhn_poker", toy_games.SMALL_POLICY_GRADIENT),
    "dream with rules in JAX": ("goofspiel(imp_info=True,num_cards=7)", toy_games.SMALL_MODEL_FREE),
    "mccfr on visited states": ("liars_dice(dice_sides=2)", {"max_nodes": 1, "batch_size": 10}),
    "dcfr with factored payoffs": ("liars_dice(dice_sides=2)", {"max_nodes": 1}),
    "mccfr with baselines": (
        "kuhn_poker",
        {"sampling": "variance_reduced", "full_baselines": True},
    ),
} | dict.fromkeys(
    ["rs_mccfr_plus", "xfp", "fsp", "vcfr", "psrl_cfr", "cfr_br", "rcfr", "mmd"], ("kuhn_poker", {})
)


@pytest.mark.slow
@pytest.mark.parametrize("name", LOWERED)
def test_no_program_for_a_tpu_holds_a_64_bit_array(name, monkeypatch):
    """Set-up, an iteration and its score; but not what runs on the CPU device."""
    (game, options), lowered = LOWERED[name], {}
    is_cheap = not re.search("deep_|dncfr|nfsp|dream|rnad", name)

    def run(jitted, *args, **named):
        traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(args))
        if traced or hardware.current().devices == "cpu":
            return jitted(*args, **named)
        if jitted not in lowered:
            export = jax.export.export(jitted, platforms=["cuda", "tpu"])
            lowered[jitted] = re.sub(r"loc\(.*", "", export(*args, **named).mlir_module())
        if is_cheap:
            return jitted(*args, **named)
        shapes = jitted.eval_shape(*args, **named)  # Compiling would take long, and show nothing.
        return jax.tree.map(lambda x: jax.device_put(np.ones(x.shape, x.dtype)), shapes)

    monkeypatch.setattr(programs, "run", run)
    game = small_decks.load(game) if game.startswith("test") else pyspiel.load_game(game)
    solver = ospiel_ext.make_solver(name.split()[0], game, tuned_for="tpu", **options)
    solver.evaluate_and_update_policy()
    if is_cheap:
        assert solver.nash_conv() > 0
    assert lowered
    for jitted, text in lowered.items():
        types = re.sub(r"dense<[^>]*> : tensor<[^>]*i64>", "", text)  # Those are attributes.
        assert not re.search(r"tensor<[^>]*64>|callback", types), jitted
        products = re.findall(r"stablehlo.dot_general.*", text)
        assert all("HIGHEST" in product for product in products), jitted


def test_float64_tables_go_to_the_cpu_from_a_tpu():
    assert (
        ospiel_ext.make_solver("cfr", KUHN, tuned_for="tpu", dtype="float64").hardware.devices
        == "cpu"
    )
    assert ospiel_ext.make_solver("cfr", KUHN, tuned_for="gpu").hardware.devices is None


@pytest.mark.slow
def test_reading_a_policy_starts_no_device():
    names = "run_v1 ranges_v1 towers_v1 networks_v1/flop.npz networks_v1/host.npz"
    paths = [str(SAMPLES / name) for name in [*names.split(), "exports_v1/policy.csv"]]
    program = f"""
import ospiel_ext, tests.small_decks
for path in {paths}:
    ospiel_ext.load_policy(path)
"""
    # Starting any device would fail.
    subprocess.run(
        [sys.executable, "-c", program], check=True, env=os.environ | {"JAX_PLATFORMS": "absent"}
    )


def test_a_game_on_the_host_says_that_it_needs_the_cpu_device(monkeypatch):
    solver = ospiel_ext.make_solver("nfsp", KUHN, max_nodes=1, **toy_games.SMALL_NFSP)
    monkeypatch.setattr(hardware, "has_cpu", lambda: False)
    with pytest.raises(ospiel_ext.Error, match="JAX_PLATFORMS=cuda,cpu"):
        solver.run(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("dcfr", {}),
        ("rs_mccfr_plus", {}),
        ("vcfr", {}),
        ("dncfr", SMALL_DNCFR),
        ("deep_cfr", toy_games.SMALL_DEEP_CFR),
        ("nfsp", toy_games.SMALL_NFSP),
    ],
)
def test_the_users_strict_promotion_changes_nothing(name, options):
    def result():
        solver = ospiel_ext.make_solver(name, KUHN, **options)
        solver.run(2)
        return solver.nash_conv(), ospiel_ext.nash_conv(KUHN, solver.current_policy())

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        strict = result()
    assert strict == result()


def test_an_option_that_xla_lacks_is_left_out():
    double = programs.jit(lambda x: 2 * x, lambda x: {"xla_cpu_no_such_option": True})
    with pytest.warns(UserWarning, match="no option xla_cpu_no_such_option"):
        assert double(np.float32(3)) == 6
