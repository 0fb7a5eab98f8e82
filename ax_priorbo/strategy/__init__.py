"""The Ax side: generation node, adapter, generator, method table and storage."""
