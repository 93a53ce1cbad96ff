"""A policy as CSV or JSON that a person can edit, and the way back."""

import io
from collections.abc import Sequence

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.compiled import CompiledGame, compile_exactly, compile_game, impossible_outcomes
from ospiel_ext.evaluation import readable
from ospiel_ext.game_files import records
from ospiel_ext.games.capabilities import is_subgame, plays_on_boards
from ospiel_ext.games.universal.recognition import original_game
from ospiel_ext.policies.asking import TOLERANCE, PolicyLike, game_of
from ospiel_ext.policies.subgame import SubgamePolicy
from ospiel_ext.policies.tabular import proportional_policy
from ospiel_ext.policies.universal import natively
from ospiel_ext.ranges.state_keys import Cell, StateKeys
from ospiel_ext.storage import archive, export_text, sheets
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike, as_path, replacing
from ospiel_ext.storage.export_text import Entry
from ospiel_ext.text import decoded
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.tree import InformationStates

SUFFIXES = (".csv", ".json", ".tsv", ".txt")  # of the files that are read as text

_MAX_PROBLEMS = 10  # shown in one message
_MOST_BYTES = 10**9  # of an export
_BYTES_A_ROW = 70  # besides its state


def export_policy(
    policy: PolicyLike,
    path: PathLike,
    *,
    game: pyspiel.Game | None = None,
    boards: Sequence[str] | None = None,
) -> None:
    """Writes a policy as a .csv or .json file, atomically. `load_policy` reads it back.

    Each state has its reach, and each action its value.

    Args:
        policy: any OpenSpiel policy for a game that can be enumerated, or for a subgame; or a table
            for hold'em on the flop.
        path: the file to write; its suffix chooses the format.
        game: needed only for a policy that does not know its game.
        boards: where cards come between rounds of hold'em, write only the first round and these
            boards, each as in "As Kd 2c" or, in a subgame, as its further cards. Such a file is for
            reading and for `load_locks`.
    """
    suffix = as_path(path).suffix.lower()
    if suffix not in (".csv", ".json"):
        raise errors.InvalidArgumentError(f"The name {path} must end in .csv or .json.")
    game, policy = natively(game_of(policy, game), policy)
    compiled = compile_exactly(game)
    _check_size(compiled, boards)
    rows, header = readable.valued_rows(compiled, policy, boards), {"game": str(compiled.game)}
    if compiled.is_pruned or records.needs_record(compiled.game):
        header = records.header_of(original_game(compiled.game))
    write = export_text.write_csv if suffix == ".csv" else export_text.write_json
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        write(text, header, rows)
        text.detach()  # It flushes, and leaves the file open.


def _check_size(compiled: CompiledGame, boards: Sequence[str] | None) -> None:
    """Refuses an export that would be too large to open, before anything is computed."""
    keys = [key for states in compiled.information_states for key in states.keys[-1:]]
    rows = readable.num_actions(compiled, boards)
    if (size := rows * (_BYTES_A_ROW + max(map(len, keys), default=0))) > _MOST_BYTES:
        raise errors.GameTooLargeError(
            f"An export of {compiled.game} would have about {rows:,} rows and take "
            f"{size / 1e9:,.1f} GB, and the limit is {_MOST_BYTES / 1e9:g} GB. Use save_policy or "
            "`show`; in hold'em, name fewer boards or use fewer bet sizes."
        )


def read(path: PathLike, game: pyspiel.Game | None) -> Policy:
    """Returns the policy in an exported file, or names every line that is wrong."""
    with archive.reporting_damage(path, "policy"):
        header, entries, compiled = opened(path, game)
        everyone, cells = states_in(compiled, entries)
        tables, problems = checked_tables(everyone, entries, is_whole=True)
        if problems and compiled.is_pruned and records.KEY not in header:  # It is an older file.
            with impossible_outcomes():
                compiled = compile_game(compiled.game)
            tables, problems = checked_tables(compiled.information_states, entries, is_whole=True)
    report(problems, path, compiled)
    if compiled.later_rounds is None:
        return proportional_policy(compiled, tables)
    if plays_on_boards(compiled.game) or sum(map(len, cells)) < readable.num_later_states(compiled):
        raise errors.FileError(
            f"{path} has only some of the boards of {compiled.game}, so it is no whole policy. Use "
            "it as locks, or export every board."
        )
    assert is_subgame(compiled.game)
    form, first = compiled.later_rounds, compiled.information_states
    tables = [states.normalize(table) for states, table in zip(everyone, tables, strict=True)]
    later = [[np.empty((size, form.num_classes(r))) for size in r.sizes] for r in form.rounds]
    for player, states in enumerate(everyone):
        for own, round_ in zip(later, form.rounds, strict=True):
            for turn in round_.turns[player]:  # A hand outside the range has no row in the file.
                own[player][turn.span] = 1 / len(turn.actions)
        for i, (turn, column) in enumerate(cells[player], start=len(first[player].keys)):
            later[turn.node.betting.round - 1][player][turn.span, column] = tables[player][
                states.span(i)
            ]
    tables = [table[: len(states.actions)] for states, table in zip(first, tables, strict=True)]
    return SubgamePolicy(compiled.game, first, tables, later)


def opened(path: PathLike, game: pyspiel.Game | None) -> tuple[Json, list[Entry], CompiledGame]:
    """Returns a file's header, its entries and its game."""
    text, is_json = decoded(as_path(path).read_bytes()), as_path(path).suffix.lower() == ".json"
    try:
        header, entries = (export_text.from_json if is_json else export_text.from_csv)(text, path)
    except errors.Error:
        raise
    except ValueError as error:
        raise errors.FileError(
            f"Cannot read {path}: {error}. Correct it, or export the policy again."
        ) from None
    if not header and game is None:
        raise errors.FileError(f"{path} names no game. Add a game column, or give the game.")
    game = records.recorded_game(header, game) if header else turn_based(game)
    return header, entries, compile_exactly(game)


def report(problems: list[str], path: PathLike, compiled: CompiledGame) -> None:
    """Raises if there are any problems."""
    if problems:
        shown, more = problems[:_MAX_PROBLEMS], len(problems) - _MAX_PROBLEMS
        shown += [f"and {more} more"] * (more > 0)
        raise errors.FileError(
            "\n  ".join([f"Correct {path}, a policy for {compiled.game}:", *shown])
        )


def states_in(
    compiled: CompiledGame, entries: Sequence[Entry]
) -> tuple[Sequence[InformationStates], list[list[Cell]]]:
    """Returns each player's states, then the file's on later boards; and the cells of those."""
    if not (compiled.later_rounds and compiled.later_rounds.rounds):
        return compiled.information_states, [[], []]
    finder, everyone, cells = StateKeys(compiled.game, compiled.later_rounds), [], []
    named = dict.fromkeys(entry.state for entry in entries if isinstance(entry.state, str))
    for player, first in enumerate(compiled.information_states):
        found = {key: cell for key in named if (cell := finder.find(player, key))}
        legal = [cell.turn.actions for cell in found.values()]
        counts = np.append(first.num_actions, list(map(len, legal))).astype(int)
        everyone.append(
            InformationStates([*first.keys, *found], counts, np.hstack([first.actions, *legal]))
        )
        cells.append(list(found.values()))
    return everyone, cells


def checked_tables(
    everyone: Sequence[InformationStates], entries: Sequence[Entry], is_whole: bool
) -> tuple[list[np.ndarray], list[str]]:
    """Returns each player's [S] probabilities, and what is wrong. An action left out has 0."""
    problems = []
    tables = [np.zeros(len(states.actions)) for states in everyone]
    lines = [np.zeros(len(states.actions), int) for states in everyone]
    for line, player, state, action, probability, _ in entries:
        who, move, share = map(sheets.number, (player, action, probability))
        if who not in range(len(everyone)):
            problems.append(
                f"line {line}: the player must be 0 to {len(everyone) - 1}, not {player!r}"
            )
            continue
        seat, states = int(who), everyone[int(who)]
        if not isinstance(state, str) or state not in states.index:
            problems.append(f"line {line}: player {seat} has no state {state!r}")
            continue
        span = states.span(states.index[state])
        legal = states.actions[span].tolist()
        if move not in legal:
            problems.append(f"line {line}: action {action!r} is illegal at {state!r}; use {legal}")
            continue
        index = span.start + legal.index(move)
        if lines[seat][index]:
            problems.append(f"line {line}: it repeats line {lines[seat][index]}")
        elif not 0 <= share <= 1 + TOLERANCE:
            problems.append(
                f"line {line}: the probability must be from 0 to 1, not {probability!r}"
            )
        tables[seat][index], lines[seat][index] = share, line
    for seat, states in enumerate(everyone):
        totals = np.add.reduceat(tables[seat], states.offsets)
        is_given = np.add.reduceat(lines[seat], states.offsets) > 0
        for i in np.flatnonzero((abs(totals - 1) > TOLERANCE) & (is_given | is_whole)).tolist():
            where, total = sorted({*lines[seat][states.span(i)].tolist()} - {0}), totals[i]
            what = f"player {seat}'s state {states.keys[i]!r}"
            if where:
                label = f"line{'s' * (len(where) > 1)} {', '.join(map(str, where))}"
                problems.append(f"{label}: the probabilities of {what} sum to {total:.6g}, not 1")
            else:
                problems.append(f"{what} is missing")
    return tables, problems
