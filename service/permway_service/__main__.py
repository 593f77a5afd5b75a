"""`python -m permway_service` is the `permway` command."""

from permway_service.cli.main import main

if __name__ == "__main__":
    main()
