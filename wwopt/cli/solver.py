"""The --solver option."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def default_solver(name: str | None) -> Iterator[None]:
    """Make a route to IPOPT the default for a while. One that is missing is refused at once."""
    if name is None:
        yield
        return
    from wwopt.numerics.routes import choose

    choose(name)
    before = os.environ.get("WWOPT_SOLVER")
    os.environ["WWOPT_SOLVER"] = name
    try:
        yield
    finally:
        if before is None:
            del os.environ["WWOPT_SOLVER"]
        else:
            os.environ["WWOPT_SOLVER"] = before
