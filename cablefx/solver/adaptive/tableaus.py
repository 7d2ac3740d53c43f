"""The Runge-Kutta methods. Both have order 4, a diagonal of 1/4, and end with their last stage."""

from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Tableau:
    """Stage 0 is the solution at the step's start, and each other stage takes a solve.

    Attributes:
        matrix: Butcher's A, which is lower triangular.
        defect: The last row less the weights of an embedded method of order 3.
        ends: The stages that have the method's full order.
    """

    matrix: Array
    defect: Array
    ends: tuple[int, ...]

    @property
    def nodes(self) -> Array:
        """Each stage's time, as a share of the step."""
        return np.round(self.matrix.sum(axis=1), 14)

    @property
    def diagonal(self) -> float:
        """The weight that each solved stage gives to itself."""
        return float(self.matrix[-1, -1])


def _tableau(rows: list[list[float]], embedded: list[float]) -> Tableau:
    matrix = np.zeros((len(embedded), len(embedded)))
    for stage, row in enumerate(rows, 1):
        matrix[stage, : stage + 1] = [*row, 1 / 4]
    return Tableau(matrix, matrix[-1] - embedded, (len(rows),))


def halved(first: Tableau, second: Tableau) -> Tableau:
    """Two half steps as one method, so that a rejected pair leaves the history untouched."""
    joint = len(first.defect) - 1
    size = joint + len(second.defect)
    matrix = np.zeros((size, size))
    matrix[: joint + 1, : joint + 1] = first.matrix
    matrix[joint + 1 :, : joint + 1] = first.matrix[-1]
    matrix[joint:, joint:] += second.matrix
    defect = np.zeros(size)
    defect[: joint + 1] = first.defect
    defect[joint:] += second.defect
    return Tableau(matrix / 2, defect / 2, (joint, size - 1))


# The implicit half of Kennedy and Carpenter's ARK4(3)6L[2]SA. Its stages have order 2, which
# keeps the error small on stiff problems, but it needs the right-hand side at the step's start.
ONGOING = _tableau(
    [
        [1 / 4],
        [8611 / 62500, -1743 / 31250],
        [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
        [
            15267082809 / 155376265600,
            -71443401 / 120774400,
            730878875 / 902184768,
            2285395 / 8070912,
        ],
        [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211],
    ],
    [
        4586570599 / 29645900160,
        0,
        178811875 / 945068544,
        814220225 / 1159782912,
        -3700637 / 11593932,
        61727 / 225920,
    ],
)
# Hairer and Wanner's SDIRK4 ignores the step's start, where data may jump or be infinite.
OPENING = _tableau(
    [
        [0],
        [0, 1 / 2],
        [0, 17 / 50, -1 / 25],
        [0, 371 / 1360, -137 / 2720, 15 / 544],
        [0, 25 / 24, -49 / 48, 125 / 16, -85 / 12],
    ],
    [0, 59 / 48, -17 / 96, 225 / 32, -85 / 12, 0],
)
# By whether a step opens after a jump: the method of the reported run, and that of its check.
HALVES = {False: halved(ONGOING, ONGOING), True: halved(OPENING, ONGOING)}
WHOLES = {False: ONGOING, True: OPENING}
