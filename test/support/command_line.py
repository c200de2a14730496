"""Files for `cmz` to read."""

from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).parents[3] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is not here")


def write_csv(path, header, *columns):
    table = np.column_stack(columns)
    np.savetxt(path, table, "%.9g", ",", header=header, comments="", encoding="utf-8")
