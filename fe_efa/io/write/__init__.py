"""Results on disk: the stored formats, and exports to the formats of other programs."""
