"""Two options that check the margins of the tests that are marked `learning`.

Another processor rounds differently, and that sends a run along another path, as another seed does.
So such a test must pass with any `--seed_shift`, and must fail with `--broken_learner`.
"""

import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--seed_shift", type=int, default=0, help="Add this number to the seed of every learner."
    )
    parser.addoption(
        "--broken_learner",
        action="store_true",
        help="Make every learner stop changing after its first iteration.",
    )


@pytest.fixture(scope="session", autouse=True)
def seed_shift(pytestconfig):
    """Shifts the seeds in this process. A test that starts another one passes the number on."""
    shift = pytestconfig.getoption("seed_shift")
    with pytest.MonkeyPatch.context() as patch:
        if shift:
            _shift_seeds(patch, shift)
        if pytestconfig.getoption("broken_learner"):
            _stop_learning(patch)
        yield shift


def _shift_seeds(patch, shift):
    from ospiel_ext.evaluation.learned_response import _Learner
    from ospiel_ext.solving.solver import Solver

    def make_solver(solver, game, config=None, *, seed=0, init=Solver.__init__, **options):
        init(solver, game, config, seed=seed + shift, **options)

    def make_response(response, arena, side, seed, init=_Learner.__init__):
        init(response, arena, side, seed + shift)

    patch.setattr(Solver, "__init__", make_solver)
    patch.setattr(_Learner, "__init__", make_response)


def _stop_learning(patch):
    from ospiel_ext.evaluation.learned_response import _Learner
    from ospiel_ext.solving.run import Run

    def advance_run(run, count, advance=Run.advance):
        end = run.iteration + count
        if run.iteration == 0:
            advance(run, 1)
        run.iteration_seconds = 1e-6
        run.move_to(run.state, run.counters._replace(iteration=end))

    def improve_response(response, player, count, share_left, improve=_Learner.improve):
        if share_left == 1:
            improve(response, player, count, share_left)

    patch.setattr(Run, "advance", advance_run)
    patch.setattr(_Learner, "improve", improve_response)
