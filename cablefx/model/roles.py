"""The part that a term plays in the equation."""

from enum import Enum


class Role(Enum):
    """What a term describes. Its value names the order that goes with it in messages."""

    STORAGE = "terms"
    DIFFUSION = "gamma"
    LEAK = "kappa"
    ELECTRODE = "clamp"
