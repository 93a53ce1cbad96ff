"""`ospiel-ext export`."""

from ospiel_ext import errors, parsing
from ospiel_ext.cli import policies
from ospiel_ext.exports.files import export_policy
from ospiel_ext.options import Values, option, options
from ospiel_ext.storage.atomic import as_path

USAGE = f"""export POLICY [--out=FILE]

Writes a policy as CSV or JSON. Every command reads the file back, also after you edit it.
{policies.POLICY_HELP}"""


@options
class ExportFlags(policies.PolicyFlags):
    out: str = option("policy.csv", "The file to write; it ends in .csv or .json.")
    overwrite: bool = option(False, "Replace --out if it exists, with any edits that it has.")
    boards: str | None = option(
        None,
        'In hold\'em, write only the first round and these boards, as in "AsKd2c,7h7d2s" or "".',
    )


COMMAND = parsing.Command(USAGE, 1, ExportFlags.declared())


def run(given: Values, names: list[str]) -> int:
    """Exports a policy."""
    flags = ExportFlags(**given)
    if as_path(flags.out).exists() and not flags.overwrite:
        raise errors.FileError(f"{flags.out} exists. Choose another --out, or pass --overwrite.")
    game, (policy,) = flags.load(names)
    boards = None if flags.boards is None else list(filter(None, flags.boards.split(",")))
    export_policy(policy, flags.out, game=game, boards=boards)
    print(f"Wrote {flags.out}")
    return 0
