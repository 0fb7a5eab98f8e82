"""Whether to replicate, to search or to stop; the best arms and their confidence."""
