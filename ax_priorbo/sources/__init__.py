"""What is known before and beside the trials. The engine sees each kind as a `Source`."""
