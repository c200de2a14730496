"""A picture of how the ranges of a prior's parameters shrink as the machine runs."""

from collections.abc import Mapping

import numpy as np

from ..common.disk import PathLike
from ..common.pictures import BLUE, picture, short_name
from ..model.parameter_ranges import Ranges


def plot_ranges(by_samples: Mapping[int, Ranges], path: PathLike) -> None:
    """Draw each parameter's range against the number of samples that it was learned from."""
    samples = sorted(by_samples)
    names = list(by_samples[samples[0]])
    with picture(path, 7, 0.8 + 1.7 * len(names)) as figure:
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for name, axes in zip(names, panels, strict=True):
            low, high = np.array([by_samples[count][name] for count in samples]).T
            axes.fill_between(samples, low, high, color=BLUE, alpha=0.5, linewidth=1)
            axes.set_ylabel(short_name(name))
        panels[-1].set(xscale="symlog", xlim=(0, max(samples[-1], 1)), xlabel="samples")
        panels[-1].xaxis.set_major_formatter("{x:g}")
        figure.suptitle("The values that the prior and the data allow")
