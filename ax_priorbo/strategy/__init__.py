"""The seam with Ax: read the experiment for the engine, and give Ax the answer."""
