"""Measured time series, read from text tables and workbooks as people save them."""

from wwopt.description.series.reader import read_series
from wwopt.description.series.record import Series

__all__ = ["Series", "read_series"]
