"""The `ospiel-ext` command."""
