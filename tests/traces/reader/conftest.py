import pytest

from bmapq.traces import read_trace


@pytest.fixture
def read(tmp_path):
    """Reads a log with this content."""

    def from_content(content, name="trace.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, **options)

    return from_content
