"""Which C a build came from. setup.py runs this file, so it imports nothing of ours."""

import hashlib
from pathlib import Path


def digest() -> int:
    """Return 60 bits that change with any of the C files."""
    paths = sorted(Path(__file__).parent.glob("*.[ch]"), key=lambda path: path.name)
    text = b"".join(path.read_bytes() for path in paths)
    return int(hashlib.sha256(text).hexdigest()[:15], 16)
