"""`python -m vparse` is the `vparse` command."""

from vparse.cli import main

if __name__ == "__main__":
    main()
