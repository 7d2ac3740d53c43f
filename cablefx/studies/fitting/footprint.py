"""How much memory a fit needs. With long recordings, that is far more than a run's."""

from collections.abc import Sequence

from cablefx.fem.cache import reuse
from cablefx.solver.laplace.features import OUTPUTS_PER_CHUNK
from cablefx.solver.preparation import assembled
from cablefx.solver.runs import transform_applies
from cablefx.studies.fitting.models import TOLERANCE
from cablefx.studies.fitting.reduced import features_per_sample
from cablefx.studies.fitting.targets import Target, Varied, orders_among

# Measured for each sample: the recording, the traces, the signals' pieces and the picture.
_NUMBERS_PER_SAMPLE = 40
# The Jacobian, with the copies of the optimiser and of the intervals.
_JACOBIANS = 6
# Working copies of the features, and those for the final check, take up to so many chunks.
_WORKING_CHUNKS = 9
# The fractional and the classical cable, each with and without the flaws of a rival's cell.
_MODELS_WITH_RIVALS = 4
# The optimiser and the plotting library, which a run does not load.
_LIBRARY_BYTES = 3e7


def fit_bytes(targets: Sequence[Target], varied: Sequence[Varied], run_bytes: float) -> float:
    """Estimate the memory of a fit of the `varied` keys, over all ranks. All ranks call this.

    Every rank holds all the samples, so more ranks need more memory.

    Args:
        run_bytes: The estimate for one run of the case.
    """
    models = _MODELS_WITH_RIVALS if orders_among(targets[0].case, varied) else 1
    numbers = 0
    working = 0
    for target in targets:
        samples = len(target.times)
        discrete = assembled(target.case, reuse.space_of(target.case.problem))
        applies = transform_applies(discrete)
        features = features_per_sample(discrete, target, TOLERANCE) if applies else 0
        numbers += samples * (models * features + _NUMBERS_PER_SAMPLE + _JACOBIANS * len(varied))
        working = max(working, _WORKING_CHUNKS * features * min(samples, OUTPUTS_PER_CHUNK))
    return run_bytes + targets[0].case.comm.size * (_LIBRARY_BYTES + 8.0 * (numbers + working))
