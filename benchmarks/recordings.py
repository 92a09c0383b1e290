"""caravan on real recordings with a known truth: python benchmarks/recordings.py FOLDER.

The folder holds other people's data, so it is not part of the project. docs/accuracy.md says what
is in it: `clean/NAME.npy`, `repeats/NAME.npz` and `peers.json`.
"""

import json
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d
from tables import geometric_mean, print_table

from caravan_cli import denoise

SET_ASIDE = {"epr_cw", "gamma_k40", "gait_gyro", "nmr_1h_quinine", "patch_spikes", "ppg_finger"}


def trials(folder):
    """A case's name, pairs of observation and truth, the noise's variance and the truth's."""
    for path in sorted(folder.glob("repeats/*.npz")):
        repeats = np.load(path)["repeats"]
        count, scatter = len(repeats), repeats.var(axis=0, ddof=1)
        picked = sorted({int(place) for place in np.linspace(0, count - 1, 6)})
        pairs = [(repeats[k], np.delete(repeats, k, axis=0).mean(axis=0)) for k in picked]
        yield path.stem, pairs, scatter.mean(), uniform_filter1d(scatter, 9) / (count - 1)
    for path in sorted(folder.glob("clean/*.npy")):
        truth = np.load(path)
        truth = (truth - truth.mean()) / truth.std()
        for snr in 3, 10:  # the peers were scored on these very draws
            rng = np.random.RandomState([snr, sum(path.stem.encode())])
            pairs = [(truth + rng.standard_normal(len(truth)) / snr, truth) for _ in range(2)]
            yield f"{path.stem}/{snr}", pairs, 1 / snr**2, 0.0


def measure(name, pairs, noise, doubt):
    results = [denoise(observed, auto=True, jobs=1) for observed, _ in pairs]
    errors = np.array([r.estimate - truth for r, (_, truth) in zip(results, pairs, strict=True)])
    variances = np.array([result.sd**2 for result in results])
    error = np.mean(errors**2) - np.mean(doubt)
    covered = np.mean(errors**2 <= 1.96**2 * (variances + doubt))
    models = Counter(result.summary["settings"]["noise"] for result in results)
    return name, error / noise, covered, np.sqrt(variances.mean() / error), models


def main(folder):
    peers = json.loads((folder / "peers.json").read_text())
    with Pool() as pool:
        cases = pool.starmap(measure, trials(folder), 1)
    rows, figures = [], []
    for name, left, covered, width, models in cases:
        peer, best = min(peers[name].items(), key=lambda item: item[1])
        is_aside = name.split("/")[0] in SET_ASIDE
        figures.append((left / best, covered, width, is_aside))
        rows.append([
            f"`{name}`" + " †" * is_aside, f"{left:.3f}", peer.replace("_", " "),
            f"{left / best:.2f}", f"{covered:.1%}", f"{width:.1f}",
            ", ".join(f"{count} {model}" for model, count in models.most_common()),
        ])  # fmt: skip
    figures = np.array(figures)
    for title, part in ("set aside †", figures[figures[:, 3] > 0]), ("all", figures):
        ratio, covered, width = (
            geometric_mean(part[:, 0]),
            part[:, 1].mean(),
            geometric_mean(part[:, 2]),
        )
        rows.append([title, "", "", f"{ratio:.2f}", f"{covered:.1%}", f"{width:.1f}", ""])
    print_table(["case", "left", "best peer", "÷ peer", "covers", "width", "noise found"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
