"""Continues the run in a folder, after checking it against what is asked for now."""

import dataclasses

import pyspiel

from ospiel_ext import errors
from ospiel_ext.game_files.loading import load_game
from ospiel_ext.game_files.records import is_for, recorded_game
from ospiel_ext.games.identity import is_same_game, name_beside
from ospiel_ext.options import Options, Values
from ospiel_ext.solving import inputs, pitfalls, users_code
from ospiel_ext.solving.budget import Budget
from ospiel_ext.solving.checkpoints import (
    check_registered,
    describe,
    objects_needed,
    resumed_hardware,
    take_hardware,
)
from ospiel_ext.solving.factory import make_solver, restore_solver
from ospiel_ext.solving.solver import Solver, run_of
from ospiel_ext.storage import archive
from ospiel_ext.storage.archive import Json, reporting_damage
from ospiel_ext.storage.run_folder import RunFolder
from ospiel_ext.trees.loading import turn_based


def resume(
    folder: RunFolder, general: Values, chosen: Values, budget: Budget
) -> tuple[Solver, Budget]:
    """Returns the folder's solver, and the new limits or else those that it was started with.

    Args:
        folder: the run's folder.
        general: any of "game", "algorithm" and "seed" that were given again. The game is a pyspiel
            game, or what `load_game` takes.
        chosen: the options that were given again. Only those of the hardware may differ.
        budget: the limits that were given.
    """
    if not folder.config.exists():
        raise errors.FileError(
            f"{folder.path} holds no run to resume. Check --out, or leave out --resume."
        )
    config = folder.read_config()
    hardware_changes = take_hardware(chosen, Options)
    game_argument = general.get("game")
    if isinstance(game_argument, str):
        game = turn_based(load_game(game_argument))
    else:
        game = game_argument and turn_based(game_argument)
        game_argument = None
    inputs.check_unchanged(config, folder, inputs.named_files(game_argument, game, chosen))
    with reporting_damage(folder.config, "run"):
        check_registered(config, folder.path)
        planned = Budget.from_values(config["budget"], "the run's budget")
        objects = {name: chosen.pop(name) for name in objects_needed(config) if name in chosen}
        code_now = users_code.hashes(config["algorithm"], config["options"] | objects)
        users_code.check_unchanged(config.get(users_code.KEY, {}), code_now, folder.path)
        is_same = game is not None and is_for(config, game)
        solver = _solver_in(folder, config, game if is_same else None, objects, hardware_changes)
        recorded = {"algorithm": config["algorithm"], "seed": config["seed"], **config["options"]}
    asked: Values = {key: general[key] for key in ("algorithm", "seed") if key in general}
    if game is not None and not is_same_game(game, solver.game):
        asked["game"] = name_beside(game, str(solver.game))
    if chosen := solver.Config.under_own_names(chosen):
        changed = solver.Config.from_values(vars(solver.config) | chosen, solver.name)
        asked |= {key: archive.plain(getattr(changed, key)) for key in chosen}
    _check_same_settings(folder, solver, recorded | asked)
    limits = budget if budget.is_bounded else planned
    return solver, dataclasses.replace(limits, eval_every=budget.eval_every or planned.eval_every)


def _solver_in(
    folder: RunFolder, config: Json, game: pyspiel.Game | None, objects: Values, changes: Values
) -> Solver:
    if folder.checkpoint.exists():
        with archive.reading(folder.checkpoint, "checkpoint") as saved:
            is_for_the_game = game is not None and is_for(saved.header, game)
        solver = restore_solver(
            saved, folder.checkpoint, game if is_for_the_game else None, objects | changes
        )
    elif folder.policy.exists():
        raise errors.FileError(
            f"{folder.checkpoint} is missing, so the run cannot continue. Restore it, or start "
            "again in another --out."
        )
    else:  # The run was stopped before its first checkpoint.
        game = recorded_game(config, game)
        given = config["options"] | objects | vars(resumed_hardware(config, changes))
        given["accept"] = pitfalls.needed_for(game)  # The run accepted the game when it began.
        solver = make_solver(config["algorithm"], game, seed=config["seed"], **given)
    if not is_for(config, solver.game):
        raise errors.FileError(
            f"{folder.checkpoint} is for {solver.game}, and {folder.config} is for another game. "
            "Restore the run's own files, or start again in another --out."
        )
    return solver


def _check_same_settings(folder: RunFolder, solver: Solver, expected: Values) -> None:
    description = describe(run_of(solver))
    actual = description | description["options"]
    for key, value in expected.items():
        was_used_at_the_start = key in ("locks", "warm_start") and isinstance(value, dict)
        if value != actual.get(key) and not was_used_at_the_start:
            raise errors.InvalidArgumentError(
                f"The run in {folder.path} has {key}={actual.get(key)}, not {value}. A resumed run "
                "keeps its settings; start a new one in another --out to change them."
            )
