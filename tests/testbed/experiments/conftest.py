from tests.support.sweeps import command, in_this_process, own_files  # noqa: F401
