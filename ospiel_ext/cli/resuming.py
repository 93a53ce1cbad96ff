"""`ospiel-ext solve --resume`: the run in a folder, checked against the flags."""

import dataclasses

from ospiel_ext import errors
from ospiel_ext.algorithms import pitfalls, registry
from ospiel_ext.algorithms.budget import Budget
from ospiel_ext.algorithms.solver import Solver, describe, resumed_hardware
from ospiel_ext.cli import inputs
from ospiel_ext.core.hardware import Hardware
from ospiel_ext.game_files.loading import load_game
from ospiel_ext.game_files.records import is_for, recorded_game
from ospiel_ext.games.identity import is_same_game, name_beside
from ospiel_ext.options import Options, Values
from ospiel_ext.storage.archive import reporting_damage
from ospiel_ext.storage.run_folder import RunFolder
from ospiel_ext.trees.loading import turn_based


def resume(
    folder: RunFolder, general: Values, chosen: Values, budget: Budget
) -> tuple[Solver, Budget]:
    """Returns the folder's solver, and the new limits or else those that it was started with."""
    if not folder.config.exists():
        raise errors.FileError(
            f"{folder.path} holds no run to resume. Check --out, or leave out --resume."
        )
    config, movable = folder.read_config(), {o.name for o in Hardware.declared()}
    changes = {name: chosen.pop(name) for name in movable & chosen.keys()}
    game = turn_based(load_game(general["game"])) if "game" in general else None
    inputs.check_unchanged(config, folder, inputs.named_files(general.get("game"), game, chosen))
    with reporting_damage(folder.config, "run"):
        planned = Budget.from_values(config["budget"], "the run's budget")
        name, seed, values = config["algorithm"], config["seed"], config["options"]
        if folder.checkpoint.exists():
            solver = registry.load_solver(folder.checkpoint, **changes)
        elif folder.policy.exists():
            raise errors.FileError(
                f"{folder.checkpoint} is missing, so the run cannot continue. Restore it, or "
                "start again in another --out."
            )
        else:  # It was stopped before its first checkpoint.
            given = values | vars(resumed_hardware(config, changes))
            own_game = recorded_game(config, None)
            given["accept"] = pitfalls.needed_for(own_game)  # The run accepted it when it began.
            solver = registry.make_solver(name, own_game, seed=seed, **given)
        recorded = {"algorithm": name, "seed": seed, **values}
        if not is_for(config, solver.game):
            raise errors.FileError(
                f"{folder.checkpoint} is for {solver.game}, and {folder.config} is for another "
                "game. Restore the run's own files, or start again in another --out."
            )
    actual = describe(solver) | describe(solver)["options"]
    asked: Values = {key: general[key] for key in ("algorithm", "seed") if key in general}
    if game is not None and not is_same_game(game, solver.game):
        asked["game"] = name_beside(game, str(solver.game))
    if chosen := solver.Config.under_own_names(chosen):
        asked |= {key: getattr(_changed(solver, chosen), key) for key in chosen}
    for key, value in (recorded | asked).items():
        if value != actual.get(key):
            raise errors.InvalidArgumentError(
                f"The run in {folder.path} has {key}={actual.get(key)}, not {value}. A resumed run "
                "keeps its settings; start a new one in another --out to change them."
            )
    limits = budget if budget.is_bounded else planned
    return solver, dataclasses.replace(limits, eval_every=budget.eval_every or planned.eval_every)


def _changed(solver: Solver, chosen: Values) -> Options:
    return solver.Config.from_values(vars(solver.config) | chosen, solver.name)
