"""The two ways a run goes wrong. Each message is one line that names the cause."""


class BadInput(ValueError):
    """The user asked for something that cannot be done. Exit status 2."""


class RunFailed(RuntimeError):
    """The machine or one of the run's own parts failed. Exit status 1."""
