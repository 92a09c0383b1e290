"""The forward pass of the noise network.

It is written once, against a small `Backend`, so that training in PyTorch and inference in NumPy
cannot drift apart. Two streams of residual blocks share one global state. The first runs along
time. It finds the variance of the noise and the frames that show the noise best. The second runs
along frequency, and turns the spectra of those frames into quantiles of the log PSD.
"""

from typing import Any, NamedTuple, Protocol

from caravan_cli.stages.noise.network.features import HOP, KNOTS, LOG_UNIT, POOL, Features

# Chosen: the posterior quantiles of the log PSD that the network returns.
QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
VARIANCE_KINDS = ("constant", "follows the signal", "other")

_FINE_WIDTH = 48  # Chosen: the channels of the fine time stream.
_COARSE_WIDTH = 64  # Chosen: the channels of the coarse time stream.
_KNOT_WIDTH = 64  # Chosen: the channels of the frequency stream.
_STATE_WIDTH = 128  # Chosen: the size of the global state.
_FINE_DILATIONS = (1, 2)  # Chosen: one for each block of the fine time stream.
_COARSE_DILATIONS = (1, 3, 9)  # Chosen: one for each block of the coarse time stream.
_KNOT_DILATIONS = (1, 3, 9, 1)  # Chosen: one for each block of the frequency stream.
_HEADS = 4  # Chosen: the heads of the attention over frames.

Tensor = Any  # a NumPy array or a PyTorch tensor


class Backend(Protocol):
    """The operations whose spelling differs between NumPy and PyTorch."""

    def parameter(self, name: str, shape: tuple[int, ...]) -> Tensor:
        """Return a learned array."""

    def dense(self, name: str, x: Tensor, width: int) -> Tensor:
        """Apply a learned affine map to the last axis."""

    def relu(self, x: Tensor) -> Tensor:
        """Set negative entries to 0."""

    def softplus(self, x: Tensor) -> Tensor:
        """Return log(1 + exp(x))."""

    def softmax(self, x: Tensor, axis: int) -> Tensor:
        """Turn logits into probabilities."""

    def normalise(self, x: Tensor) -> Tensor:
        """Give the last axis a mean of 0 and a variance of 1."""

    def concatenate(self, parts: list[Tensor], axis: int) -> Tensor:
        """Join along an axis."""

    def with_neighbours(self, x: Tensor, distance: int) -> Tensor:
        """Join each position on axis 1 with those this far before and after it, or with zeros."""


class Outputs(NamedTuple):
    """The network's answer. The first axis of each counts the signals."""

    log_psd: Tensor  # knots × quantiles, where the log variance is at its mean
    log_variance: Tensor  # for each sample, with a mean of 0, supposing that it changes
    white_logit: Tensor  # the log odds that the noise is uncorrelated
    variance_logits: Tensor  # one for each of VARIANCE_KINDS


def forward(ops: Backend, features: Features, told: Tensor, samples: int) -> Outputs:
    """Run the network on signals of this many samples.

    `told` has a row from `encode_told` for each signal.
    """
    batch = len(features.summary)
    overview = [features.summary, features.knots.reshape(batch, -1) / 4, told]
    state = ops.dense("summary.in", ops.concatenate(overview, 1), _STATE_WIDTH)
    state = state + ops.dense("summary.out", ops.relu(state), _STATE_WIDTH)

    fine = ops.dense("frames", features.frames, _FINE_WIDTH)
    fine, state = _blocks(ops, "fine", fine, state, _FINE_DILATIONS)
    coarse = ops.dense("pool", fine.reshape(batch, -1, POOL * _FINE_WIDTH), _COARSE_WIDTH)
    coarse, state = _blocks(ops, "coarse", coarse, state, _COARSE_DILATIONS)

    # The log variance is a slow curve plus multiples of the log signal level, as counts need.
    covariates = features.levels.shape[-1]
    width = 1 + _HEADS + covariates
    by_frame = ops.dense("head.coarse", coarse, POOL * width).reshape(batch, -1, width)
    by_frame = by_frame + ops.dense("head.fine", fine, width)
    slopes = by_frame[..., -covariates:] + ops.dense("head.slopes", state, covariates)[:, None]
    log_variance = by_frame[..., :1] + (features.levels * slopes[:, :, None]).sum(3)
    mean = log_variance.reshape(batch, -1)[:, :samples].mean(1)
    log_variance = log_variance - mean[:, None, None]

    attention = ops.softmax(LOG_UNIT * by_frame[..., 1 : 1 + _HEADS], 1).swapaxes(1, 2)
    offsets = log_variance.sum(2)[..., None] / (HOP * LOG_UNIT)
    floors = attention @ features.spectrograms - attention @ offsets
    floors = floors.reshape(batch, -1, len(KNOTS)).swapaxes(1, 2)
    by_knot = [features.knots, 2 * floors, 2 * told[:, 1:, None]]
    knots = ops.dense("knots", ops.concatenate(by_knot, 2), _KNOT_WIDTH)
    knots = knots + ops.parameter("knots.position", (len(KNOTS), _KNOT_WIDTH))
    knots, state = _blocks(ops, "spectrum", knots, state, _KNOT_DILATIONS)

    # The median lies between one level for all knots and each knot's own floor. It can therefore
    # be exactly flat, and can also follow a steep spectrum over many decades.
    choices = ops.dense("head.choices", knots, 4)
    own = features.reference + choices[..., :1]
    level = (ops.softmax(2 * choices[..., 1:2], 1) * own).sum(1)[:, None]
    gate = ops.softmax(2 * choices[..., 2:], 2)[..., :1]
    raw = ops.dense("head.knots", knots, len(QUANTILES))
    raw = raw + ops.dense("head.level", state, len(QUANTILES))[:, None]
    median = LOG_UNIT * (level + gate * (own - level)) + 2 * raw[..., :1]
    gaps = ops.softplus(2 * raw[..., 1:] - 1)  # positive, so that the quantiles stay in order
    below, above = median - gaps[..., :1], median + gaps[..., 1:2]
    quantiles = [below - gaps[..., 2:3], below, median, above, above + gaps[..., 3:]]
    logits = ops.dense("head.kinds", state, 1 + len(VARIANCE_KINDS))
    return Outputs(
        log_psd=ops.concatenate(quantiles, 2),
        log_variance=log_variance.reshape(batch, -1)[:, :samples],
        white_logit=logits[:, 0],
        variance_logits=logits[:, 1:],
    )


def _blocks(
    ops: Backend, stream: str, x: Tensor, state: Tensor, dilations: tuple[int, ...]
) -> tuple[Tensor, Tensor]:
    """Apply dilated residual convolutions, each of which reads and updates the global state."""
    width = x.shape[-1]
    for index, dilation in enumerate(dilations):
        name = f"{stream}.{index}"
        context = ops.normalise(state)
        neighbourhood = ops.with_neighbours(ops.normalise(x), dilation)
        hidden = ops.dense(f"{name}.mix", neighbourhood, 2 * width)
        hidden = ops.relu(hidden + ops.dense(f"{name}.read", context / 2, 2 * width)[:, None])
        x = x + ops.dense(f"{name}.out", hidden, width)
        pooled = ops.concatenate([context / 2, ops.normalise(hidden.mean(1))], 1)
        update = ops.dense(f"{name}.write", pooled, _STATE_WIDTH)
        # Plain rectifiers die here in training, which cuts the stream off from the state.
        state = state + ops.dense(f"{name}.state.out", ops.relu(update) + update / 4, _STATE_WIDTH)
    return x, state
