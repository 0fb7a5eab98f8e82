"""Whether to replicate, to search or to stop; the best arm and its confidence."""
