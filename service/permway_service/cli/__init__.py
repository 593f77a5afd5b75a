"""The `permway` command."""
