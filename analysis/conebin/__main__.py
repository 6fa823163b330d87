"""`python -m conebin` is the `conebin` command."""

from conebin.cli.main import main

if __name__ == "__main__":
    main(prog_name="conebin")
