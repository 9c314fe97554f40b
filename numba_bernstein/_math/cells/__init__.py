"""The six cells as products of simplices: their bases, faces, rules and orderings."""
