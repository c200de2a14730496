"""The `calibration` node."""

from .node import PARAMETERS, main

__all__ = ["PARAMETERS", "main"]
