"""Call a user's function for the trials of a study, or for the rows of a table."""
