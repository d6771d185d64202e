"""The `jaxassess` command."""

from jaxassess.interrupts import stopping_at_once


def main() -> None:
    with stopping_at_once():  # from before the imports, which take a moment
        from jaxassess import cli

        cli.main()


if __name__ == "__main__":
    main()
