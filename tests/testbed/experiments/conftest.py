from tests.support.sweeps import command, own_files  # noqa: F401
