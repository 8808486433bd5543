"""Draws for all the pairs of `compare`, from one multiplier a row: the tests stay dependent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._resampling import Resampler
from .._sampling import Design, Multipliers
from .._sampling.multipliers import student_factors
from .._sampling.thinning import KEPT_ROWS, can_thin, thin
from .._types import FloatArray, IntArray
from .contrast import Contrast
from .draws import Process
from .statistic import Norm
from .thinned import may_thin, process_on


def shared_draws(
    contrasts: Sequence[Contrast],
    norms: Sequence[tuple[Norm, ...]],
    rows: IntArray,
    design: Design,
    resampler: Resampler,
) -> FloatArray:
    """Draws by norms, pair after pair. `rows` and `design` are those of all the groups."""
    places = [np.searchsorted(rows, contrast.fit.sample.rows) for contrast in contrasts]
    pairs = []
    if can_thin(design) and all(map(may_thin, contrasts)):
        shares = np.zeros(len(rows))
        for contrast, at in zip(contrasts, places, strict=True):
            shares[at] += contrast.importance
        # Each group keeps about as many rows as it would in a test of two.
        groups = len(rows) * len(places) / sum(map(len, places))
        most = round(KEPT_ROWS * groups * max(contrast.thinning_factor for contrast in contrasts))
        kept = thin(design, np.sqrt(shares), resampler.generator("thinning"), most)
        for contrast, own, at in zip(contrasts, norms, places, strict=True):
            found, part = kept.among(at)
            process, coarse = process_on(contrast, part, own)
            pairs.append(
                _Pair(found, process.multipliers.scales, contrast.freedom, process, coarse)
            )
        design = kept.design
    else:
        for contrast, own, at in zip(contrasts, norms, places, strict=True):
            process = contrast.process(by_row=True)
            pairs.append(_Pair(at, contrast.fit.scales, contrast.freedom, process, own))
    block_size = max(1, min(2**24 // len(design.weights), max(32, pairs[0].process.batch)))
    return resampler.run(_SharedDraws(design.multipliers("normal"), pairs), block_size)


@dataclass(frozen=True, eq=False)
class _Pair:
    rows: IntArray
    scales: FloatArray | None
    freedom: float
    process: Process
    norms: tuple[Norm, ...]


@dataclass(frozen=True, eq=False)
class _SharedDraws:
    multipliers: Multipliers
    pairs: list[_Pair]

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        multipliers, columns = self.multipliers(generator, size), []
        freedoms = np.array([pair.freedom for pair in self.pairs])
        for pair, factors in zip(
            self.pairs, student_factors(generator, size, freedoms), strict=True
        ):
            own = multipliers.take(pair.rows, axis=1)
            own *= factors
            draws = pair.process(own if pair.scales is None else own * pair.scales)
            columns += [norm(draws) for norm in pair.norms]
        return np.column_stack(columns)
