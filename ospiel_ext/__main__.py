"""`python -m ospiel_ext` is the `ospiel-ext` command."""

from ospiel_ext.cli.main import main

main()
