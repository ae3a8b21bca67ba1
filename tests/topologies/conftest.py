from collections.abc import Callable
from pathlib import Path

import pytest

from topologies import Topology, load

SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


@pytest.fixture
def shared_data() -> Path:
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the published maps in ../shared/data")
    return SHARED_DATA


@pytest.fixture
def read(tmp_path: Path) -> Callable[..., Topology]:
    """Load some content from a file whose name says nothing of its format."""

    def load_content(content: str | bytes, **options) -> Topology:
        path = tmp_path / "map"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(str(path), **options)

    return load_content
