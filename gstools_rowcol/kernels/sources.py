"""A hash of the C sources, which tells whether the compiled module is out of date.

setup.py runs this file, so it imports nothing from the package.
"""

import hashlib
from pathlib import Path


def digest() -> int:
    """Return a hash of 60 bits that changes with any edit of a C file or header."""
    paths = sorted(Path(__file__).parent.glob("*.[ch]"), key=lambda path: path.name)
    text = b"".join(path.read_bytes() for path in paths)
    return int(hashlib.sha256(text).hexdigest()[:15], 16)
