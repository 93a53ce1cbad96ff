"""`ospiel-ext spot`."""

from ospiel_ext import errors, parsing
from ospiel_ext.cli import policies
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Values, option, options

USAGE = f"""spot POLICY --betting=MOVES [--cards=CARDS]

Prints the game that is left of a hold'em spot after some betting, with the ranges that the policy
brings there. Pass it to `solve --game`.
{policies.POLICY_HELP}"""


@options
class SpotFlags(policies.PolicyFlags):
    betting: str = option("", 'The moves that lead to the new spot, as in "c b75 c".')
    cards: str = option("", 'The turn and river cards that have been dealt since, as in "Qh".')


COMMAND = parsing.Command(USAGE, 1, SpotFlags.declared())


def run(given: Values, names: list[str]) -> int:
    """Prints the new game's string."""
    flags = SpotFlags(**given)
    if not flags.betting.strip():
        raise errors.InvalidArgumentError('Name the moves to go past, as in --betting="c b75".')
    game, (policy,) = flags.load(names)
    print(forms_of(game).game_after(policy, flags.betting, flags.cards))
    return 0
