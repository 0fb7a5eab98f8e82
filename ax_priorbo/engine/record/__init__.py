"""What a study consists of, and the one record that says which of its results count."""
