"""How a kernel treats the hidden paths: it weighs them all, draws one, or takes the best."""

from enum import IntEnum


class Mode(IntEnum):
    """As in markpy/_cython/choice.pxd."""

    EXPECT = 0
    DRAW = 1
    BEST = 2
