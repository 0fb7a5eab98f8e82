"""Call a user's function on any executor, and read what it returns."""
