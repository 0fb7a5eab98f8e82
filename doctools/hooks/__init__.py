"""MkDocs hooks. MkDocs loads each by its path, so none imports another."""
