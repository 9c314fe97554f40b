"""Elements in space: their maps, folds and neighbours."""
