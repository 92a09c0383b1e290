"""What the benchmarks share: Markdown tables, and running those that were asked for."""

import warnings
from multiprocessing import Pool

import numpy as np

# The benchmarks run hard cases on purpose, and caravan's warnings would bury the tables. The filter
# names the base class, because `beside.py` also runs releases that have no `CaravanWarning`.
warnings.simplefilter("ignore", UserWarning)


def print_row(cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_table(header, rows):
    for row in header, ["---"] * len(header), *rows:
        print_row(row)
    print(flush=True)


def geometric_mean(values, axis=None):
    return np.exp(np.mean(np.log(values), axis=axis))


def run_tables(tables, names, *arguments):
    """Run the named tables, or else all. Each takes a pool of processes and the arguments."""
    by_name = {table.__name__: table for table in tables}
    with Pool() as pool:
        for name in names or by_name:
            by_name[name](pool, *arguments)
