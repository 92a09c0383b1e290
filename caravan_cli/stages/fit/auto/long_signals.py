"""Run `--auto` on a long signal, with a separate blend for each chunk."""

from dataclasses import replace

from caravan_cli.base.arrays import Floats
from caravan_cli.base.execution import Execution
from caravan_cli.core.chunks import Chunks
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.auto.blend import Blend, blend
from caravan_cli.stages.fit.auto.estimators import Estimator
from caravan_cli.stages.fit.auto.screening import screen_estimators
from caravan_cli.stages.noise.model import Noise

_CHUNK = 1 << 17  # Chosen: the most samples in a chunk, which bounds the memory.
# Chosen: a chunk is at least this many times as long as the scale of the deepest level.
_DEPTHS = 4


def blend_in_chunks(
    observed: Floats,
    noise: Noise,
    estimators: list[Estimator],
    settings: Settings,
    execution: Execution,
) -> Blend:
    """Return the blend of a signal of any length. Its weights are the means over the chunks."""
    longest = max(_CHUNK, _DEPTHS << int(settings.j0 or 1))
    if len(observed) <= longest:
        return blend(
            observed,
            noise,
            screen_estimators(observed, noise, estimators, settings),
            settings,
            execution,
        )
    chunks = Chunks.covering(len(observed), longest, settings.boundary == "periodic")
    count = len(chunks.starts)
    settings = replace(settings, boundary="reflect")

    def fit(start: int, each: Execution) -> Blend:
        rows = chunks.rows(start)
        values, own = observed[rows], noise.subset(rows)
        return blend(
            values, own, screen_estimators(values, own, estimators, settings), settings, each
        )

    parts = execution.distribute(fit, chunks.starts)

    def mean(shares: list[dict[str, float]]) -> dict[str, float]:
        return {
            name: sum(each.get(name, 0.0) for each in shares) / count
            for name in (each.name for each in estimators)
            if any(name in each for each in shares)
        }

    variances = [part.variance for part in parts if part.variance is not None]
    return Blend(
        chunks.join([part.estimate for part in parts], observed),
        chunks.join(variances) if variances else None,
        chunks.join([part.noise_sd for part in parts]) if noise.variance_function else noise.sd,
        mean([part.first_weights for part in parts]),
        mean([part.weights for part in parts]),
        {},
    )
