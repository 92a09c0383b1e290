"""`--auto` on a long signal: a blend for each stretch."""

from dataclasses import replace

from caravan_cli.base.arrays import Floats
from caravan_cli.base.settings import Settings
from caravan_cli.fit.auto.blend import Blend, blend
from caravan_cli.fit.auto.scouting import promising
from caravan_cli.fit.stretches import Stretches
from caravan_cli.fit.work import Work
from caravan_cli.noise.model import Noise

_STRETCH = 1 << 17
_DEPTHS = 4  # a stretch is at least this many times as long as the deepest level's scale


def blend_in_stretches(
    x: Floats, noise: Noise, members: list[str], settings: Settings, work: Work
) -> Blend:
    longest = max(_STRETCH, _DEPTHS << int(settings.j0 or 1))
    if len(x) <= longest:
        return blend(x, noise, promising(x, noise, members, settings), settings, work)
    stretches = Stretches(len(x), longest, settings.boundary == "periodic")
    count = len(stretches.starts)
    settings = replace(settings, boundary="reflect")

    def fit(start: int, each: Work) -> Blend:
        rows = stretches.rows(start)
        values, own = x[rows], noise.during(rows)
        return blend(values, own, promising(values, own, members, settings), settings, each)

    parts = work.share_out(fit, stretches.starts)

    def mean(shares: list[dict[str, float]]) -> dict[str, float]:
        return {
            name: sum(each.get(name, 0.0) for each in shares) / count
            for name in members
            if any(name in each for each in shares)
        }

    variances = [part.variance for part in parts if part.variance is not None]
    return Blend(
        stretches.join([part.estimate for part in parts], x),
        stretches.join(variances) if variances else None,
        stretches.join([part.deviation for part in parts]) if noise.growth else noise.deviation,
        mean([part.first_weights for part in parts]),
        mean([part.weights for part in parts]),
        {},
    )
