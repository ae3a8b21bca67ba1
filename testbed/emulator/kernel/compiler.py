"""Our C sources, compiled on first use and kept by the hash of their text."""

from __future__ import annotations

import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

from testbed.config.machine import find_program
from testbed.errors import RunFailed

# Root runs what is kept here, so it must not be a folder that a user can write to.
_CACHE = Path("/var/cache/multicast-testbed")
_HEADERS = Path(__file__).parent


def compiled(source: Path, compiler: str, *flags: str) -> Path:
    """Compile one of our C files with its folder's headers and this one's; return the result."""
    headers = sorted({*source.parent.glob("*.h"), *_HEADERS.glob("*.h")})
    text = b"".join(file.read_bytes() for file in (source, *headers))
    digest = hashlib.sha256(text + " ".join(flags).encode()).hexdigest()[:16]
    target = _CACHE / f"{source.stem}-{os.uname().machine}-{digest}"
    if not target.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as scratch:
            output = Path(scratch, source.stem)
            command = [find_program(compiler), "-O2", f"-I{_HEADERS}", *flags]
            command += [str(source), "-o", str(output)]
            done = subprocess.run(command, capture_output=True, text=True, env=dict(os.environ))
            if done.returncode:
                cause = next((line for line in done.stderr.splitlines() if "error" in line), "")
                raise RunFailed(f"{compiler} cannot compile {source.name}: {cause}; try --check")
            output.replace(target)
    return target
