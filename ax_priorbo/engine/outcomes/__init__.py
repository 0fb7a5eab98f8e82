"""What a number means: outliers, the warp, crashes and units. Lower losses are better."""
