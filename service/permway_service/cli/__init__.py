"""The `permway` command, with a module for each subcommand or group of subcommands.

A command imports the library inside its function, so that `permway --help` answers at once. Its
docstring is its help, and the first paragraph is its summary in the list of commands.
"""
