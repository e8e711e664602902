"""The folder in which a scenario's other files are looked for."""

from dataclasses import dataclass, field
from pathlib import Path

from bmapq.files.text import MEGABYTE, read_bytes

FILE_LIMIT = 128 * MEGABYTE


@dataclass
class Folder:
    """Reads files by their relative names, and lists them, so that no output replaces one."""

    path: Path
    files_read: list[str] = field(default_factory=list)

    def read(self, name: str) -> tuple[Path, bytes]:
        path = self.path / name.replace("\\", "/")
        self.files_read.append(str(path))
        return path, read_bytes(path, limit=FILE_LIMIT)
