"""What each part of Deep CFR on ranges is worth: it is switched off, and the run is scored.

python benchmarks/deep_cfr_stall.py --parts=default,hard_floor

All runs make the same number of steps, and are scored on the same flops.
"""

import dataclasses
from unittest import mock

import harness
import jax.numpy as jnp
import pyspiel
from absl import app, flags

import ospiel_ext
from ospiel_ext.poker.algorithms import dncfr
from ospiel_ext.poker.algorithms.deep_cfr.algorithm import RangeDeepCFR
from ospiel_ext.poker.algorithms.deep_cfr.regret_targets import RegretTargets

_PARTS = flags.DEFINE_list("parts", None, "Which variants to run; by default all.")
_GAME = flags.DEFINE_string("game", "python_flop_nlhe(abstraction=large)", "The game.")
_ITERATIONS = flags.DEFINE_integer("iterations", 50, "Each has 50 steps.")
_FLOPS = flags.DEFINE_integer(
    "flops", 200, "The flops to score on. All 1,755 give the exact score."
)
_SEED = flags.DEFINE_integer("seed", 11, "The seed.")


@dataclasses.dataclass(frozen=True)
class HardFloor(RegretTargets):
    """Clips regrets at a floor and lets them fade, as DNCFR on ranges does."""

    def change(self, regret, layer, step):
        return dncfr.plus_step(regret, layer.predicted, dncfr.damping_at(step))


@dataclasses.dataclass(frozen=True)
class EvenGate(RegretTargets):
    """Gates positive regrets too, as multiplicative weights would."""

    def change(self, regret, layer, step):
        passed = jnp.clip(layer.predicted / self.gate, 0.05, 1)
        return super().change(regret * jnp.where(regret > 0, passed, 1), layer, step)


# For each variant, the targets and the solver's options.
_VARIANTS = {
    "default": (RegretTargets(), {}),
    "hard_floor": (HardFloor(), {}),
    "even_gate": (EvenGate(), {}),
    "no_weight_by_stakes": (RegretTargets(stakes_power=0), {}),
    "no_flop_embedding": (RegretTargets(), {"flop_embedding": False}),
    # Nothing is sampled in the betting, so no choice is valued by a showdown either.
    "whole_tree": (RegretTargets(), {"tree_width": 4096}),
}


def _row(name):
    targets, options = _VARIANTS[name]
    game = pyspiel.load_game(_GAME.value)
    with mock.patch.object(RangeDeepCFR, "targets", targets):
        solver = ospiel_ext.make_solver("deep_cfr", game, seed=_SEED.value, **options)
    for _ in range(_ITERATIONS.value):
        solver.evaluate_and_update_policy()
    scores = (
        ospiel_ext.exploitability_interval(game, policy, num_flops=_FLOPS.value)
        for policy in (solver.average_policy(), solver.current_policy())
    )
    return [name, *(f"{x.mbb_per_game:.0f} ± {500 * x.stderr:.0f}" for x in scores)]


def main(_):
    header = ["Variant", "The mean parameters, mbb/g", "The last parameters"]
    harness.print_table(_GAME.value, header, map(_row, _PARTS.value or _VARIANTS))


if __name__ == "__main__":
    app.run(main)
