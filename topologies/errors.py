"""The one error that this package raises."""


class TopologyError(ValueError):
    """A topology, or a name of a part of one, is bad input.

    The message is one line that names the cause.
    """
