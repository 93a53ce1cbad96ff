"""A policy as CSV or JSON that a person can edit, and the way back."""

import io
from collections.abc import Sequence

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from ospiel_ext import errors
from ospiel_ext.exports import layouts
from ospiel_ext.exports.layouts import Entry
from ospiel_ext.exports.rows import Listing, listing_of
from ospiel_ext.game_files import records
from ospiel_ext.games.forms import forms_of
from ospiel_ext.policies.asking import TOLERANCE, PolicyLike, game_of
from ospiel_ext.storage import archive, sheets
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike, as_path, replacing
from ospiel_ext.text import decoded
from ospiel_ext.trees.compiled import ListedGame, impossible_outcomes
from ospiel_ext.trees.loading import turn_based
from ospiel_ext.trees.tree import InformationStates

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
    game = game_of(policy, game)
    game, policy = forms_of(game).resolve(policy)
    listing = listing_of(game)
    _check_size(listing, boards)
    rows = listing.rows(policy, boards)
    game = listing.compiled.game
    header = {"game": str(game)}
    if listing.compiled.is_pruned or records.needs_record(game):
        header = records.header_of(forms_of(game).original)
    write = layouts.write_csv if suffix == ".csv" else layouts.write_json
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        write(text, header, rows)
        text.detach()  # This flushes the text, and leaves the underlying file open.


def _check_size(listing: Listing, boards: Sequence[str] | None) -> None:
    """Refuses an export that would be too large to open, before anything is computed."""
    compiled = listing.compiled
    keys = [key for states in compiled.information_states for key in states.keys[-1:]]
    rows = listing.num_actions(boards)
    if (size := rows * (_BYTES_A_ROW + max(map(len, keys), default=0))) > _MOST_BYTES:
        raise errors.GameTooLargeError(
            f"An export of {compiled.game} would have about {rows:,} rows and take "
            f"{size / 1e9:,.1f} GB, and the limit is {_MOST_BYTES / 1e9:g} GB. Use save_policy or "
            "`show`; in hold'em, name fewer boards or use fewer bet sizes."
        )


def read(path: PathLike, game: pyspiel.Game | None) -> Policy:
    """Returns the policy in an exported file, or names every line that is wrong."""
    with archive.reporting_damage(path, "policy"):
        header, entries, listing = opened(path, game)
        keys = keys_in(entries)
        tables, problems = checked_tables(listing.states_in_file(keys), entries, is_whole=True)
        if problems and listing.compiled.is_pruned and records.KEY not in header:
            # The earliest exports also have the states behind chance outcomes of probability 0.
            with impossible_outcomes():
                listing = listing_of(listing.compiled.game)
            tables, problems = checked_tables(listing.states_in_file(keys), entries, is_whole=True)
    report(problems, path, listing.compiled)
    return listing.policy(keys, tables, path)


def opened(path: PathLike, game: pyspiel.Game | None) -> tuple[Json, list[Entry], Listing]:
    """Returns a file's header, its entries, and the listing of its game."""
    text = decoded(as_path(path).read_bytes())
    is_json = as_path(path).suffix.lower() == ".json"
    try:
        header, entries = (layouts.from_json if is_json else layouts.from_csv)(text, path)
    except errors.Error:
        raise
    except ValueError as error:
        raise errors.FileError(
            f"Cannot read {path}: {error}. Correct it, or export the policy again."
        ) from None
    if not header and game is None:
        raise errors.FileError(f"{path} names no game. Add a game column, or give the game.")
    game = records.recorded_game(header, game) if header else turn_based(game)
    return header, entries, listing_of(game)


def report(problems: list[str], path: PathLike, compiled: ListedGame) -> None:
    """Raises if there are any problems."""
    if problems:
        shown = problems[:_MAX_PROBLEMS]
        if len(problems) > _MAX_PROBLEMS:
            shown.append(f"and {len(problems) - _MAX_PROBLEMS} more")
        raise errors.FileError(
            "\n  ".join([f"Correct {path}, a policy for {compiled.game}:", *shown])
        )


def keys_in(entries: Sequence[Entry]) -> list[str]:
    """Returns the distinct states that a file names, in their order."""
    return list(dict.fromkeys(entry.state for entry in entries if isinstance(entry.state, str)))


def checked_tables(
    everyone: Sequence[InformationStates], entries: Sequence[Entry], is_whole: bool
) -> tuple[list[np.ndarray], list[str]]:
    """Returns each player's [S] probabilities, and a list of faults.

    An action that is left out gets 0.
    """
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
        seat = int(who)
        states = everyone[int(who)]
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
        tables[seat][index] = share
        lines[seat][index] = line
    for seat, states in enumerate(everyone):
        totals = np.add.reduceat(tables[seat], states.offsets)
        is_given = np.add.reduceat(lines[seat], states.offsets) > 0
        for i in np.flatnonzero((abs(totals - 1) > TOLERANCE) & (is_given | is_whole)).tolist():
            where = sorted({*lines[seat][states.span(i)].tolist()} - {0})
            total = totals[i]
            what = f"player {seat}'s state {states.keys[i]!r}"
            if where:
                label = ("lines " if len(where) > 1 else "line ") + ", ".join(map(str, where))
                problems.append(f"{label}: the probabilities of {what} sum to {total:.6g}, not 1")
            else:
                problems.append(f"{what} is missing")
    return tables, problems
