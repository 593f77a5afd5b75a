"""Lets `python -m permway_service` run the `permway` command."""

from permway_service.cli.main import main

if __name__ == "__main__":
    main()
