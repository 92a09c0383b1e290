"""Train the noise network on simulated recordings: `python -m training.train FOLDER`.

One core simulates and one trains. FOLDER receives `checkpoint.pt` and `weights.npz` every few
minutes, and the same command goes on from the checkpoint after an interruption. Copy
`weights.npz` to `caravan_cli/stages/noise/network/` to use it.
"""

import argparse
import json
import os
import subprocess
import time
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

for _library in ("OPENBLAS", "OMP", "MKL"):  # read when NumPy and PyTorch are imported
    os.environ.setdefault(f"{_library}_NUM_THREADS", "1")
for _cache in ("ONEDNN_PRIMITIVE", "LRU"):  # room for the kernels of every shape of batch
    os.environ.setdefault(f"{_cache}_CACHE_CAPACITY", "16384")

import numpy as np  # noqa: E402
import torch  # noqa: E402
from torch import Tensor  # noqa: E402
from torch.nn import functional  # noqa: E402

from caravan_cli.stages.noise.network.architecture import QUANTILES, forward  # noqa: E402
from caravan_cli.stages.noise.network.features import BAND_EDGES  # noqa: E402
from training.batches import Batch, draw_batch  # noqa: E402
from training.simulator import CONSTANT  # noqa: E402
from training.torch_backend import Muon, TorchBackend  # noqa: E402

_WARM_UP = 150  # steps
_COOL_DOWN = 0.55  # the share of the steps over which the learning rate falls to 0
_AVERAGING = 0.004  # the weight of each step in the running mean that is exported
_ECHO_DELAY = 60  # batches
_SAVE_EVERY = 500  # steps
# Half of the weight goes by bandwidth, as the error of a fit does. The other half is even, which
# favours the low frequencies that integrals depend on.
_KNOT_WEIGHTS = torch.tensor(np.diff(BAND_EDGES) + 0.5 / (len(BAND_EDGES) - 1)).float()


class Simulations(torch.utils.data.Dataset[Batch]):
    """The batch of each step. It depends on the seed and the step alone."""

    def __init__(self, seed: int, size: int) -> None:
        self._seed, self._size = seed, size

    def __getitem__(self, step: int) -> Batch:
        return draw_batch(np.random.default_rng([self._seed, step]), self._size)


def losses(backend: TorchBackend, batch: Batch) -> Tensor:
    """Return the pinball loss of the PSD, the error of the variance, and two cross entropies."""
    outputs = forward(backend, batch.features, batch.told, batch.log_variance.shape[1])
    miss, levels = batch.log_psd[..., None] - outputs.log_psd, torch.tensor(QUANTILES)
    pinball = torch.maximum(levels * miss, (levels - 1) * miss).mean(dim=(0, 2))
    # Errors count more where the noise is loud, as on the few samples of a tall peak.
    loudness = 0.7 + 0.3 * torch.softmax(batch.log_variance, 1) * batch.log_variance.shape[1]
    # The curve is used only where the variance changes, and the last head decides whether it does.
    relevance = torch.where(batch.variance_kind == CONSTANT, 0.15, 1.5)[:, None]
    return torch.stack(
        [
            2.5 * pinball @ _KNOT_WEIGHTS,
            ((outputs.log_variance - batch.log_variance).abs() * loudness * relevance).mean(),
            0.4 * functional.binary_cross_entropy_with_logits(outputs.white_logit, batch.is_white),
            0.5 * functional.cross_entropy(outputs.variance_logits, batch.variance_kind),
        ]
    )


def train(folder: Path, seed: int, steps: int, batch_size: int, rate: float) -> None:
    """Train from the seed, or from the checkpoint in the folder."""
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    simulations, backend = Simulations(seed, batch_size), TorchBackend()
    losses(backend, torch.utils.data.default_convert(simulations[0]))  # creates the weights
    weights, optimiser = backend.weights, Muon(backend.weights, decay=0.03)
    average = {name: weight.detach().clone() for name, weight in weights.items()}
    tensors = [*weights.values(), *average.values(), *optimiser.momenta]
    start, runs = _resume(folder, tensors, optimiser)
    settings = {"seed": seed, "steps": steps, "batch_size": batch_size, "rate": rate}
    runs.append({"commit": _commit(), "first_step": start, **settings})

    loader = torch.utils.data.DataLoader(
        simulations, None, sampler=range(start, steps, 2), num_workers=1, prefetch_factor=16
    )
    began, recent = time.monotonic(), []
    for step, batch in zip(range(start + 1, steps + 1), _echoed(loader), strict=False):
        parts = losses(backend, batch)
        parts.sum().backward()  # type: ignore[no-untyped-call]
        if torch.isfinite(torch.nn.utils.clip_grad_norm_(weights.values(), 2.0, foreach=True)):
            optimiser.step(rate * min(step / _WARM_UP, 1, (1 - step / steps) / _COOL_DOWN + 0.01))
            recent.append(parts.detach().numpy())
        for name, weight in weights.items():
            weight.grad = None
            average[name].lerp_(weight.detach(), max(_AVERAGING, 10 / (step + 10)))
        if step % _SAVE_EVERY == 0 or step == steps:
            runs[-1]["last_step"] = step
            _save(folder, tensors, optimiser, average, runs)
            means = np.mean(recent, axis=0).round(4)
            print(f"step {step}, {time.monotonic() - began:.0f} s, losses {means}", flush=True)
            recent = []


def _echoed(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Use each batch a second time, some steps later. That halves the cost of simulating."""
    waiting = deque[Batch](maxlen=_ECHO_DELAY)
    for batch in batches:
        waiting.append(batch)
        yield batch
        yield waiting[0] if len(waiting) == _ECHO_DELAY else waiting[len(waiting) // 2]


def _commit() -> str:
    command = ["git", "describe", "--always", "--exclude=*"]
    done = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)
    return done.stdout.strip() or "unknown"


def _resume(folder: Path, tensors: list[Tensor], optimiser: Muon) -> tuple[int, list[Any]]:
    """Load the checkpoint, if there is one. Return its step, and the runs that led to it."""
    if not (folder / "checkpoint.pt").exists():
        return 0, []
    saved = torch.load(folder / "checkpoint.pt")
    for tensor, stored in zip(tensors, saved["tensors"], strict=True):
        tensor.data.copy_(stored)
    optimiser.adam.load_state_dict(saved["adam"])
    return saved["runs"][-1]["last_step"], saved["runs"]


def _save(
    folder: Path,
    tensors: list[Tensor],
    optimiser: Muon,
    average: dict[str, Tensor],
    runs: list[Any],
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / "partial.npz"
    torch.save({"tensors": tensors, "adam": optimiser.adam.state_dict(), "runs": runs}, partial)
    partial.replace(folder / "checkpoint.pt")
    # One array loads far more quickly than a hundred.
    shapes = {name: list(weight.shape) for name, weight in average.items()}
    values = torch.cat([weight.ravel() for weight in average.values()]).half().numpy()
    np.savez(partial, values=values, shapes=json.dumps(shapes), runs=json.dumps(runs))
    partial.replace(folder / "weights.npz")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=36_000)
    parser.add_argument("--batch-size", type=int, default=96)
    parser.add_argument("--rate", type=float, default=1.2e-3)
    train(**vars(parser.parse_args()))
