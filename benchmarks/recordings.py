"""caravan on real recordings with a known truth: python benchmarks/recordings.py FOLDER [--cases].

The folder holds other people's data, so it is not part of the project. recordings.md says what
is in it: `clean/NAME.npy`, `noise/NAME.npy` and `repeats/NAME.npz`. If it has a `peers.json`,
that names the cases, and gives the fraction of the noise that each peer leaves in them.
"""

import json
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pandas as pd
from common.tables import geometric_mean, print_table
from scipy.ndimage import uniform_filter1d

from caravan_cli import denoise

WAYS = {"--auto": {"auto": True}, "--modwt": {"transform": "modwt"}}
WHITE, REPEATS, RECORDED, TONES = "synthetic white noise", "real repeats", "recorded noise", "tones"
MOSTLY_TONES = {"emg_rest", "coil_pickup"}  # which no blind method can tell from signal
RECORDED_SNR, BLANK = 5, 4096
WIDTHS = (3, 6, 12, 24, 48, 96)  # in samples, for `--resolution`


def kind_of(case):
    noise = case.partition("/")[2]
    if noise in MOSTLY_TONES:
        return TONES
    return WHITE if noise.isdigit() else RECORDED if noise else REPEATS


def trials(folder):
    """Yield each case's name, its pairs of data and truth, and the variances of noise and truth."""
    repeats, clean, noises = (
        sorted(path.stem for path in folder.glob(f"{kind}/*.np[yz]"))
        for kind in ("repeats", "clean", "noise")
    )
    noises += sorted(path.stem for path in folder.parent.glob("noise/*.npy"))
    cases = [*repeats, *(f"{name}/{snr}" for name in clean for snr in (3, 10))]
    for k, noise in enumerate(noises):
        cases += [f"{name}/{noise}" for name in clean[2 * k % len(clean) :: 15]]
    if (folder / "peers.json").exists():
        cases = json.loads((folder / "peers.json").read_text())
    for case in cases:
        name, _, noise = case.partition("/")
        yield case, *(with_noise(folder, name, noise) if noise else of_repeats(folder, name))


def load_noise(folder, name):
    """Load a recorded noise. A held-out folder also uses those of the main folder."""
    own = folder / "noise" / f"{name}.npy"
    return np.load(own if own.exists() else folder.parent / "noise" / own.name)


def of_repeats(folder, name):
    repeats = np.load(folder / "repeats" / f"{name}.npz")["repeats"]
    count, scatter = len(repeats), repeats.var(axis=0, ddof=1)
    picked = sorted({int(place) for place in np.linspace(0, count - 1, 6)})
    pairs = [(repeats[k], np.delete(repeats, k, axis=0).mean(axis=0)) for k in picked]
    return pairs, scatter.mean(), uniform_filter1d(scatter, 9) / (count - 1)


def with_noise(folder, name, noise):
    truth = np.load(folder / "clean" / f"{name}.npy")
    truth, n = (truth - truth.mean()) / truth.std(), len(truth)
    if noise.isdigit():
        snr = int(noise)
        draws = np.random.RandomState([snr, sum(name.encode())]).standard_normal((2, n))
    else:
        snr, draws = RECORDED_SNR, load_noise(folder, noise)[: 2 * n].reshape(2, n)
        draws = draws - draws.mean(axis=1, keepdims=True)
        draws /= draws.std()
    return [(truth + draw / snr, truth) for draw in draws], 1 / snr**2, 0.0


def blank_of(folder, case):
    """Return the end of the recorded noise, which no case uses, scaled as it was when added."""
    name, _, noise = case.partition("/")
    recorded = load_noise(folder, noise)
    used = recorded[: 2 * len(np.load(folder / "clean" / f"{name}.npy"))].reshape(2, -1)
    return recorded[-BLANK:] / (used - used.mean(axis=1, keepdims=True)).std() / RECORDED_SNR


def measure(options, name, pairs, noise, doubt):
    if "resolution" in options:  # a short signal has no room for the greatest widths
        options = {"resolution": min(options["resolution"], len(pairs[0][0]) / 4)}
    results = [denoise(observed, jobs=1, **options) for observed, _ in pairs]
    errors = np.array([r.estimate - truth for r, (_, truth) in zip(results, pairs, strict=True)])
    variances = np.array([result.sd**2 for result in results])
    error = np.mean(errors**2) - np.mean(doubt)
    models = Counter(result.summary["settings"]["noise"] for result in results)
    return {
        "case": name,
        "kind": kind_of(name),
        "left": error / noise,
        "covers": np.mean(errors**2 <= 1.96**2 * (variances + doubt)),
        "width": np.sqrt(variances.mean() / error),
        "noise": ", ".join(f"{count} {model}" for model, count in models.most_common()),
    }


def peers_left(_, pairs, noise, doubt):
    from common.peers import least_errors  # which needs today's package, unlike the rest

    errors = least_errors(pairs, np.sqrt(noise))
    return {name: (error - np.mean(doubt)) / noise for name, error in errors.items()}


def score_peers(folder):
    """Return the fraction of the noise that each peer leaves in each case."""
    if (folder / "peers.json").exists():
        return pd.DataFrame(json.loads((folder / "peers.json").read_text())).T
    cases = list(trials(folder))
    with Pool() as pool:
        return pd.DataFrame(pool.starmap(peers_left, cases, 1), [case[0] for case in cases])


def score(pool, folder, peers, options, with_blanks=False):
    """Score the method, and return a row for each case."""
    runs = [
        ({"noise_from": blank_of(folder, trial[0])} if with_blanks else options, *trial)
        for trial in trials(folder)
        if not with_blanks or kind_of(trial[0]) in (RECORDED, TONES)
    ]
    found = pool.starmap(measure, runs, 1)
    cases = pd.DataFrame(found).set_index("case")
    return cases.assign(peer=peers.idxmin(axis=1), ratio=cases.left / peers.min(axis=1))


def by_kind(cases):
    parts = {kind: cases[cases.kind == kind] for kind in (WHITE, REPEATS, RECORDED)}
    parts |= {"all of these": cases[cases.kind != TONES], TONES: cases[cases.kind == TONES]}
    rows = {
        kind: {
            "cases": len(part),
            "ratio": geometric_mean(part.ratio),
            "median": part.ratio.median(),
            "worst": part.ratio.max(),
            "covers": part.covers.mean(),
            "lowest": part.covers.min(),
            "width": geometric_mean(part.width),
        }
        for kind, part in parts.items()
        if len(part)
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def with_best_resolution(pool, folder, peers, plain):
    """Score each case at the best of WIDTHS or none, as the peers get their best setting."""
    tried = pd.concat([plain, *(score(pool, folder, peers, {"resolution": w}) for w in WIDTHS)])
    return tried.sort_values("left").groupby("case").first()


def main(folder, lists_cases):
    peers = score_peers(folder)
    with Pool() as pool:
        scored = {way: score(pool, folder, peers, options) for way, options in WAYS.items()}
        scored["--resolution"] = with_best_resolution(pool, folder, peers, scored["--auto"])
        scored["--noise-from"] = score(pool, folder, peers, {}, with_blanks=True)
    for way, cases in scored.items():
        if lists_cases:
            print(cases.round(3).to_string(), end="\n\n")
        rows = [
            [kind, f"{row.cases:.0f}", f"{row.ratio:.2f}", f"{row['median']:.2f}",
             f"{row.worst:.3g}", f"{row.covers:.1%}", f"{row.lowest:.1%}", f"{row.width:.1f}"]
            for kind, row in by_kind(cases).iterrows()
        ]  # fmt: skip
        header = "cases", "÷ peer", "median", "worst", "coverage", "lowest", "width"
        print_table([f"`{way}`", *header], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--cases" in sys.argv[2:])
