"""What every study does with its findings: tabulate them, lay out a figure, write the files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import wwopt


def table(rows: Iterable[Mapping[str, Any]], units: Mapping[str, str], **more_units: str) -> pd.DataFrame:
    """A DataFrame with the units that `wwopt.chart` and `wwopt.save` put in labels and headers."""
    frame = pd.DataFrame(list(rows))
    frame.attrs["units"] = {**units, **more_units}
    return frame


def panels(across: int, down: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(5.0 * across, 3.7 * down), layout="constrained")
    return figure, [figure.add_subplot(down, across, k + 1) for k in range(across * down)]


def publish(folder: Path, **items: pd.DataFrame | Figure) -> None:
    """Write each table as NAME.csv and each figure as NAME.png."""
    for name, item in items.items():
        wwopt.save(item, folder / f"{name}.{'png' if isinstance(item, Figure) else 'csv'}")
