"""A coded symbol's label, which names a path and a leg of it."""

_LEG_BITS = 24


def label_of(path: int, leg: int) -> int:
    return path << _LEG_BITS | leg


def path_of(label: int) -> int:
    return label >> _LEG_BITS


def leg_of(label: int) -> int:
    return label % (1 << _LEG_BITS)
