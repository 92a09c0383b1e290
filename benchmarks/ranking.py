"""How well `compare` ranks without the truth: python benchmarks/ranking.py FOLDER."""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from common.tables import geometric_mean, print_table
from recordings import trials

from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import Settings
from caravan_cli.readers.axis import Axis
from caravan_cli.readers.recording import Signal
from caravan_cli.study.compare import METHODS, compare_methods

CARAVAN, HARD = (list(METHODS).index(name) for name in ("caravan-mean", "hard"))
APART = 1.1  # the ratio of true errors from which two methods should be told apart


def errors(transform, observed, truth, doubt):
    """Return each method's estimated and true error."""
    signal = Signal("", "", 1, observed, Axis.counting(len(observed)))
    found = compare_methods(signal, Settings(transform=transform), Execution())
    true = [np.sum((estimate - truth) ** 2 - doubt) for estimate in found.estimates.values()]
    return [row["estimated_error"] for row in found.rows], true


def row(pool, folder, transform):
    cases = [(transform, *pairs[0], doubt) for _, pairs, _, doubt in trials(folder)]
    estimated, true = np.transpose(pool.starmap(errors, cases, 1), (1, 0, 2))
    are_apart = true[:, :, None] > APART * true[:, None, :]
    are_ordered = estimated[:, :, None] > estimated[:, None, :]
    picked = true[np.arange(len(true)), estimated.argmin(axis=1)] / true.min(axis=1)
    hard_leads = estimated[:, HARD] < estimated[:, CARAVAN]
    rightly = hard_leads & (true[:, HARD] < true[:, CARAVAN])
    return [
        f"`--{transform}`",
        f"{are_ordered[are_apart].mean():.0%}",
        f"{geometric_mean(picked):.2f}",
        f"{picked.max():.2f}",
        f"{hard_leads.sum()} of {len(cases)}",
        rightly.sum(),
    ]


if __name__ == "__main__":
    with Pool() as workers:
        rows = [row(workers, Path(sys.argv[1]), transform) for transform in ("dwt", "modwt")]
    header = [
        "",
        "pairs in order",
        "first ÷ best",
        "worst",
        "hard above caravan",
        "and truly better",
    ]
    print_table(header, rows)
