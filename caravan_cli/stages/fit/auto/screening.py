"""Screen the estimators on short pieces of a long signal, so that useless ones cost no time."""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats
from caravan_cli.base.execution import Execution
from caravan_cli.options.settings import Settings
from caravan_cli.stages.fit.auto.blend import Blend, blend
from caravan_cli.stages.fit.auto.estimators import D4, HAAR, SPLINE, WAVELETS, Estimator
from caravan_cli.stages.noise.model import Noise

_LONG = 1 << 15  # Chosen: the samples beyond which estimators are screened.
_PIECE = 2048  # Tuned: the samples in a piece.
# Tuned: the fraction of a piece's noise that an estimator must remove beyond what the wavelets do.
_WORTHWHILE = 0.005


def screen_estimators(
    observed: Floats, noise: Noise, estimators: list[Estimator], settings: Settings
) -> list[Estimator]:
    """Return the estimators that help on a typical piece, the busiest piece or an overview."""
    if len(observed) <= _LONG or len(estimators) <= len(WAVELETS):
        return estimators

    def trial(values: Floats, own: Noise, members: list[Estimator]) -> Blend:
        brief = replace(settings, j0=_PIECE.bit_length() - 2)
        return blend(values, own, members, brief, Execution(band=False))

    rows = np.arange(len(observed) // _PIECE * _PIECE)
    steps = (np.diff(observed, prepend=observed[0]) / noise.sd)[rows]
    ranked = rows.reshape(-1, _PIECE)[np.argsort(steps.reshape(-1, _PIECE).std(axis=1))]
    usual, busiest = (
        trial(observed[piece], noise.subset(piece), estimators)
        for piece in ranked[[len(ranked) // 2, -1]]
    )
    # No piece shows what suits the deep levels, but the whole chunk does when averaged down.
    runs = rows.reshape(_PIECE, -1)
    overview = trial(observed[runs].mean(axis=1), noise.of_means(runs), [*WAVELETS, SPLINE])

    chosen = {
        name
        for piece in (usual, busiest)
        for name, gain in piece.gains.items()
        if gain > _WORTHWHILE * _PIECE
    }
    if overview.first_weights[SPLINE.name] > 0.5:
        chosen.add(SPLINE.name)
    for piece in usual, busiest, overview:
        shares = {each.name: piece.first_weights[each.name] for each in WAVELETS}
        # On a piece of pure noise all wavelets fit equally well, and the best one is random.
        if piece is overview or piece.freedom > _WORTHWHILE * _PIECE:
            chosen |= {name for name in shares if 2 * shares[name] >= max(shares.values())}
    # A short filter needs no end slopes, so it makes up for a long one that got them wrong.
    chosen.add(max(HAAR.name, D4.name, key=overview.first_weights.__getitem__))
    return [each for each in estimators if each.name in chosen]
