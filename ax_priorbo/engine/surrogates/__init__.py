"""From the record to fitted models, on the unit cube."""
