"""What the commands that take policies share."""

import contextlib
import json
import math
import os

import pyspiel

from ospiel_ext import errors, parsing
from ospiel_ext.cli import process
from ospiel_ext.evaluation.estimates import Estimate
from ospiel_ext.game_files.loading import load_game
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Options, option, options
from ospiel_ext.policies import players
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.policies.files import load_policy
from ospiel_ext.storage.archive import Json
from ospiel_ext.trees.loading import turn_based

POLICY_HELP = """A policy is a policy file, a run folder, an exported .csv or .json file, or a
built-in player: random or always_call."""


def seed_option() -> int:
    """Declares the seed of the deals."""
    return option(0, "On a CPU the same seed gives the same result.", low=0, high=2**64 - 1)


def histories_option() -> str | None:
    """Declares the file of hand histories."""
    return option(None, "In Texas hold'em, write every hand to this .phhs file, in the PHH format.")


@options
class PolicyFlags(Options):
    game: str | None = option(
        None, "By default the policy's own. One for an abstraction can play the full game."
    )
    import_module: str | None = parsing.import_option()

    def load(self, names: list[str]) -> tuple[pyspiel.Game, list[PolicyLike]]:
        """Returns the game, and the policies with these names or paths."""
        process.share_accelerators()
        process.cache_compilations()
        game = None if self.game is None else turn_based(load_game(self.game))
        built_in = {
            n for n in names if n.replace("-", "_") in players.OPPONENTS and not os.path.exists(n)
        }
        loaded = {name: _loaded(name, game) for name in names if name not in built_in}
        games = [policy.game for policy in loaded.values()]
        if game is None and not games:
            raise errors.InvalidArgumentError(
                "A built-in player has no game; name one with --game."
            )
        if game is None:
            game = _common_game(games)
        for policy in loaded.values():
            players.batched(policy, game)  # It refuses a policy for another game.
        return game, [loaded.get(name) or players.opponent(name, game) for name in names]


def _loaded(path: str, game: pyspiel.Game | None) -> PolicyLike:
    """Reads a policy for `game`. In no-limit poker the policy may be for fewer bet sizes."""
    if game is not None and forms_of(game).accepts_abstractions:
        with contextlib.suppress(errors.FileError):  # An export need not name its game.
            return load_policy(path)
    return load_policy(path, game=game)


def _common_game(games: list[pyspiel.Game]) -> pyspiel.Game:
    """Returns the policies' game, or where their bet sizes differ, that game with every size."""
    are_the_same = len(set(map(str, games))) == 1
    return games[0] if are_the_same else forms_of(games[0]).without_abstraction()


def as_json(values: Json, estimate: Estimate | None = None) -> str:
    """Returns one JSON object, with an estimate's fields. An infinite error is null."""

    def finite(number: float) -> float | None:
        return number if math.isfinite(number) else None

    if estimate is not None:
        values |= {
            "mean": estimate.mean,
            "stderr": finite(estimate.stderr),
            "interval": list(map(finite, estimate.interval)),
            "num_games": estimate.num_games,
            "mbb_per_game": estimate.mbb_per_game,
        }
        values |= {"num_flops": estimate.num_flops} if estimate.num_flops else {}
        values |= {} if estimate.episodes is None else {"episodes": estimate.episodes}
    return json.dumps({"format_version": 1, **values})
