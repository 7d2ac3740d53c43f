"""How much memory a fit needs. With long recordings, that is far more than a run's."""

from collections.abc import Sequence

from cablefx.fem.cache import reuse
from cablefx.solver.laplace.features import OUTPUTS_PER_CHUNK
from cablefx.solver.preparation import assembled
from cablefx.solver.runs import transform_applies
from cablefx.studies.fitting.models import TOLERANCE
from cablefx.studies.fitting.reduced import features_per_sample
from cablefx.studies.fitting.targets import Target

# Measured for each sample: the recording, the traces, the signals' pieces and the picture.
_NUMBERS_PER_SAMPLE = 40
# The Jacobian, with the copies of the optimiser and of the intervals.
_JACOBIANS = 6
# Working copies of the features, and those for the final check, take up to so many chunks.
_WORKING_CHUNKS = 9
# The optimiser and the plotting library, which a run does not load.
_LIBRARY_BYTES = 3e7


def fit_bytes(targets: Sequence[Target], keys: int, run_bytes: float) -> float:
    """Estimate the memory of a fit of so many `keys`, over all ranks. All ranks call this.

    Every rank holds all the samples, so more ranks need more memory.

    Args:
        run_bytes: The estimate for one run of the case.
    """
    numbers = 0
    working = 0
    for target in targets:
        samples = len(target.times)
        discrete = assembled(target.case, reuse.space_of(target.case.problem))
        applies = transform_applies(discrete)
        features = features_per_sample(discrete, target, TOLERANCE) if applies else 0
        numbers += samples * (features + _NUMBERS_PER_SAMPLE + _JACOBIANS * keys)
        working = max(working, _WORKING_CHUNKS * features * min(samples, OUTPUTS_PER_CHUNK))
    return run_bytes + targets[0].case.comm.size * (_LIBRARY_BYTES + 8.0 * (numbers + working))
