"""The clips of `--video demo` and `demo-hd`: a moving pattern with a clock and a frame counter."""

from __future__ import annotations

import os
import tempfile
import zlib
from pathlib import Path

from traffic import ffmpeg
from traffic.video import VideoError

NAME = "demo"
CLIPS = {NAME: ("640x360", 10, 2000), "demo-hd": ("1920x1080", 4, 8000)}
"""Each clip's size, its seconds, and its rate in kbit/s."""
# The pattern's own counter is enlarged, because drawing text would need a font.
_PICTURE = (
    "testsrc2=size={size}:rate=25:duration={seconds},split[whole][corner];"
    "[corner]crop=104:36:0:0,scale=iw*4:ih*4:flags=neighbor[counter];[whole][counter]overlay"
)
_CODING = (
    "-c:v libx264 -preset superfast -threads 1 -pix_fmt yuv420p -g 25 -bf 0 -sc_threshold 0"
    " -b:v {coded}k -maxrate {coded}k -bufsize {buffer}k -muxrate {kbps}k"
)


def clip(name: str = NAME) -> Path:
    """Return a clip's file, which is made on first use and kept in the user's cache."""
    size, seconds, kbps = CLIPS[name]
    coding = _CODING.format(coded=kbps * 85 // 100, buffer=kbps // 5, kbps=kbps)
    arguments = ["-filter_complex", _PICTURE.format(size=size, seconds=seconds), *coding.split()]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "multicast-testbed"
    path = cache.absolute() / f"demo-{zlib.crc32(' '.join(arguments).encode()):08x}.ts"
    try:
        if not path.exists():
            cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache) as folder:
                ffmpeg.run([*arguments, "clip.ts"], Path(folder))
                Path(folder, "clip.ts").replace(path)
    except (OSError, VideoError) as error:
        raise VideoError(f"cannot make the clip for --video {name}: {error}") from None
    return path
