"""Makes and loads solvers by the names of their algorithms."""

from typing import Any

import jax
import pyspiel

from ospiel_ext import errors, registry
from ospiel_ext.game_files.records import recorded_game
from ospiel_ext.options import Values
from ospiel_ext.solving import checkpoints
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.solving.solver import Solver, new_run, solver_of
from ospiel_ext.storage import archive
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.storage.run_folder import checkpoint_in


def make_solver(name: str, game: pyspiel.Game, *, seed: int = 0, **options: Any) -> Solver:
    """Sets an algorithm up on a game.

    Args:
        name: one of `algorithm_names()`.
        game: the game. A simultaneous game is converted; `solver.game` is the result.
        seed: on a CPU the same seed gives the same run. A GPU adds in no fixed order, so its
            runs drift apart.
        **options: fields of the algorithm's `Config`, in `ospiel_ext.algorithms`; options of
            the hardware, such as `devices`; and `accept`, as `Solver` takes it.

    Returns:
        The solver, at iteration 0 unless it has a warm start.

    Examples:
        >>> import pyspiel
        >>> from ospiel_ext import make_solver
        >>> solver = make_solver("cfr_plus", pyspiel.load_game("kuhn_poker"))
        >>> solver.run(1000, progress=False)
        >>> solver.exploitability() < 1e-3
        True
    """
    return registry.SOLVERS[name](game, seed=seed, **options)


def make_algorithm(name: str, game: pyspiel.Game, **options: Any) -> Algorithm[Any]:
    """Sets an algorithm up as pure functions, to call in your own `jit`, `scan` or `vmap`.

    It runs on JAX's first device, and in JAX's present precision: tables are float32 unless 64-bit
    types are on. Its `is_traceable` says whether `step` can run inside `jit` for this game.

    Args:
        name: one of `algorithm_names()`.
        game: the game. `algorithm.game` is the form of it that policies are for.
        **options: fields of the algorithm's `Config`; and `accept`, as `Solver` takes it.

    Returns:
        An `extending.Algorithm`, with `init(key)`, `step(state, t)` and `policy(state)`.

    Examples:
        >>> import jax, pyspiel
        >>> from ospiel_ext import make_algorithm
        >>> algorithm = make_algorithm("mccfr", pyspiel.load_game("kuhn_poker"), batch_size=10)
        >>> def train(seed):
        ...     state = algorithm.init(jax.random.PRNGKey(seed))
        ...     return jax.lax.scan(algorithm.step, state, jax.numpy.arange(1, 101))
        >>> states, touched_nodes = jax.jit(jax.vmap(train))(jax.numpy.arange(32))
        >>> touched_nodes.shape
        (32, 100)
    """
    solver_class = registry.SOLVERS[name]
    if of_hardware := checkpoints.take_hardware(options, solver_class.Config):
        raise errors.InvalidArgumentError(
            f"make_algorithm takes no {min(of_hardware)}, since your own program chooses where it "
            "runs. Leave it out, or use make_solver."
        )
    dtype = jax.dtypes.canonicalize_dtype(float).name
    given = solver_class.Config.defaults_among({"dtype": dtype}) | options
    if given.get("dtype", "float32") != dtype:
        raise errors.InvalidArgumentError(
            f"{name} would run in {given.get('dtype', 'float32')}, and JAX is set to {dtype}. "
            "Change jax_enable_x64 or, for a tabular algorithm, leave dtype out."
        )
    given["devices"] = f"{jax.default_backend()}:0"
    return new_run(solver_class, game, None, 0, given.pop("accept", None), given).algorithm


def load_solver(path: PathLike, *, game: pyspiel.Game | None = None, **objects: Any) -> Solver:
    """Returns the solver in a checkpoint or a run folder, ready to continue.

    On the CPU that saved it, the run continues exactly. On a GPU it differs by rounding, as any two
    runs there do. On another platform it takes that platform's settings, and keeps its own options.

    Args:
        path: the file or folder.
        game: needed only for a game that is neither registered nor from a file.
        **objects: any `network`, `optimizer`, `loss` or `episode` object that the solver was given;
            and any options of the hardware that are to change, such as `devices`.

    Returns:
        The solver, at the iteration at which it was saved.
    """
    path = checkpoint_in(path)
    return restore_solver(archive.read(path, "checkpoint"), path, game, objects)


def restore_solver(
    saved: archive.Archive, path: PathLike, game: pyspiel.Game | None, objects: Values
) -> Solver:
    """Like `load_solver`, for a checkpoint that has been read."""
    with archive.reporting_damage(path, "checkpoint"):
        checkpoints.check_registered(saved.header, path)
        solver_class = registry.SOLVERS[saved.header["algorithm"]]
        game = recorded_game(saved.header, game)
    return solver_of(solver_class, checkpoints.restore(solver_class, game, saved, objects, path))
