"""Loading a user's Python file, such as a protocol or a Ryu app."""

from __future__ import annotations

import sys
from hashlib import sha256
from pathlib import Path
from traceback import extract_tb
from types import ModuleType

from controllers.protocol import ParameterError


def load_module(path: str | Path) -> ModuleType:
    """Run the file as a module. Whatever goes wrong is a `ParameterError` of one line.

    The module's name depends only on where the file is, so instances of its classes can be
    pickled to any process that has loaded it too. It runs again only if it has been edited.
    """
    try:
        file = Path(path).resolve()
        source = file.read_bytes()
    except OSError as error:
        raise ParameterError(f"cannot read {path}: {error.strerror}") from None
    name = f"{file.stem.replace('.', '_')}_{sha256(bytes(file)).hexdigest()[:8]}"
    if getattr(sys.modules.get(name), "__source__", None) != source:
        module = sys.modules[name] = ModuleType(name)  # `dataclass` looks for it there.
        module.__file__ = str(file)
        try:
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise ParameterError(f"{path}{diagnosis(error, str(file))}") from error
        vars(module)["__source__"] = source
    return sys.modules[name]


def diagnosis(error: BaseException, file: str) -> str:
    """Return what went wrong, with the last line involved of the file whose path ends in `file`."""
    frames = extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename.endswith(file)]
    line, reason = lines[-1] if lines else None, str(error)
    if isinstance(error, SyntaxError) and (error.filename or "").endswith(file):
        line, reason = error.lineno, error.msg
    place = f", line {line}" if line else ""
    return f"{place}: {type(error).__name__}: {' '.join(reason.split())}"
