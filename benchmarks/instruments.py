"""Peak areas beside those of instruments' own software: python benchmarks/instruments.py TABLES.

TABLES holds `NAME.csv` with the columns x and y, and `NAME.peaks.csv` with the `position` and the
`area` of each reference peak, in units of x and of y times x. Names that start with `gamma` are
counts.
"""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pandas as pd
from common.tables import print_table
from scipy.signal import find_peaks

from caravan_cli import denoise


def clear_peaks(x, y, reference, are_counts):
    """Return the top, width and reference area of each peak whose area is no matter of convention.

    Such a peak has no other within its width, and an area that suits its height and width.
    """
    rows, about = find_peaks(y, prominence=0, width=0)
    step = abs(np.median(np.diff(x)))
    maxima = pd.DataFrame(
        {
            "top": x[rows],
            "y": y[rows],
            "height": about["prominences"],
            "width": about["widths"] * step,
        }
    )
    reach, clear = (maxima["width"] / 2).clip(lower=1.5 * step), []
    for peak in reference.itertuples():
        for own in (
            maxima[(maxima["top"] - peak.position).abs() <= reach]
            .nlargest(1, "height")
            .itertuples()
        ):
            neighbours = np.count_nonzero((reference["position"] - own.top).abs() < own.width)
            stands_out = not are_counts or own.height >= 15 * np.sqrt(own.y)
            if neighbours <= 1 and stands_out and 0.9 < peak.area / (own.height * own.width) < 1.45:
                clear.append((own.top, own.width, peak.area))
    return clear


def compared(path):
    """Return the number of our rows at each clear peak, and the relative difference with its sd."""
    x, y = pd.read_csv(str(path).replace(".peaks.csv", ".csv")).to_numpy().T
    ours, results = denoise(y, x=x, auto=True, peaks=True, jobs=1).peaks, []
    for top, width, area in clear_peaks(x, y, pd.read_csv(path), path.name.startswith("gamma")):
        rows = ours[((ours["position"] - top).abs() < width / 2) & (ours["width"] < 4 * width)]
        tallest = rows.nlargest(1, "height")[["area", "area_sd"]].max() / area
        results.append((len(rows), abs(tallest["area"] - 1), tallest["area_sd"]))
    return np.reshape(results, (-1, 3))


def figures(results):
    rows, differences, sds = results.T
    bounds = 0.05, 0.15, np.maximum(2 * sds, 0.03)
    shares = (f"{np.mean(differences < bound):.0%}" for bound in bounds)
    return [
        len(rows),
        np.sum(rows == 0),
        np.sum(rows > 1),
        f"{np.nanmedian(differences):.1%}",
        *shares,
    ]


if __name__ == "__main__":
    paths = sorted(Path(sys.argv[1]).glob("*.peaks.csv"))
    with Pool() as pool:
        results = pool.map(compared, paths)
    names = [f"`{path.name.removesuffix('.peaks.csv')}`" for path in paths]
    print_table(
        [
            "recording",
            "peaks",
            "lost",
            "split",
            "median difference",
            "within 5%",
            "within 15%",
            "within 2 sd or 3%",
        ],
        [
            [name, *figures(own)]
            for name, own in zip([*names, "all"], [*results, np.vstack(results)], strict=True)
        ],
    )
