"""`python -m wwopt` is the `wwopt` command."""

from wwopt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
