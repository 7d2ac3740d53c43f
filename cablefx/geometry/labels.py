"""One number for each cell or facet, however many groups it is in."""

import numpy as np

from cablefx.geometry.repair import matching
from cablefx.support.arrays import Array


def labelled(count: int, entities: Array, numbers: Array) -> tuple[Array, dict[int, Array]]:
    """Label entities so that two share a label if they are in just the same groups.

    Args:
        count: How many entities there are.
        entities: For each membership, the index of the entity.
        numbers: For each membership, the number of the group.

    Returns:
        The label of each entity, 0 if it is in no group; and each group's labels, by number.
    """
    labels = np.zeros(count, dtype=np.int64)
    if not len(entities):
        return labels, {}
    known_numbers = np.unique(numbers)
    width = len(known_numbers)
    memberships = matching.distinct(entities * width + np.searchsorted(known_numbers, numbers))
    entities, groups = np.divmod(memberships, width)

    # Each pass splits the labels by every entity's next group.
    pending = np.arange(len(entities))
    while len(pending):
        is_next = np.diff(entities[pending], prepend=-1) != 0
        now = pending[is_next]
        combined = labels[entities[now]] * width + groups[now]
        labels[entities[now]] = (
            labels.max() + 1 + np.searchsorted(matching.distinct(combined), combined)
        )
        pending = pending[~is_next]

    span = labels.max() + 1
    owners, group_labels = np.divmod(matching.distinct(groups * span + labels[entities]), span)
    parts = np.split(group_labels, np.flatnonzero(np.diff(owners)) + 1)
    return labels, dict(zip(known_numbers.tolist(), parts, strict=True))
