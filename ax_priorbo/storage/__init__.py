"""Save and load studies, in our own file and in Ax's storage."""
