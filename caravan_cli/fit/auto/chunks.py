"""`--auto` on a long signal: a blend for each chunk."""

from dataclasses import replace

from caravan_cli.base.arrays import Floats
from caravan_cli.base.chunks import Chunks
from caravan_cli.base.settings import Settings
from caravan_cli.base.work import Work
from caravan_cli.fit.auto.blend import Blend, blend
from caravan_cli.fit.auto.scouting import promising
from caravan_cli.noise.model import Noise

_CHUNK = 1 << 17
_DEPTHS = 4  # a chunk is at least this many times as long as the deepest level's scale


def blend_in_chunks(
    x: Floats, noise: Noise, members: list[str], settings: Settings, work: Work
) -> Blend:
    longest = max(_CHUNK, _DEPTHS << int(settings.j0 or 1))
    if len(x) <= longest:
        return blend(x, noise, promising(x, noise, members, settings), settings, work)
    chunks = Chunks.covering(len(x), longest, settings.boundary == "periodic")
    count = len(chunks.starts)
    settings = replace(settings, boundary="reflect")

    def fit(start: int, each: Work) -> Blend:
        rows = chunks.rows(start)
        values, own = x[rows], noise.during(rows)
        return blend(values, own, promising(values, own, members, settings), settings, each)

    parts = work.share_out(fit, chunks.starts)

    def mean(shares: list[dict[str, float]]) -> dict[str, float]:
        return {
            name: sum(each.get(name, 0.0) for each in shares) / count
            for name in members
            if any(name in each for each in shares)
        }

    variances = [part.variance for part in parts if part.variance is not None]
    return Blend(
        chunks.join([part.estimate for part in parts], x),
        chunks.join(variances) if variances else None,
        chunks.join([part.noise_sd for part in parts]) if noise.variance_function else noise.sd,
        mean([part.first_weights for part in parts]),
        mean([part.weights for part in parts]),
        {},
    )
