"""Short names for contents, by which the cache knows that something has changed."""

import hashlib

import pandas as pd


def digest(*parts: object) -> str:
    """Return a name for these bytes, tables and plain values."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            part = repr([*part]).encode() + pd.util.hash_pandas_object(part).to_numpy().tobytes()
        total.update(
            hashlib.sha256(part if isinstance(part, bytes) else ascii(part).encode()).digest()
        )
    return total.hexdigest()
