"""What stands behind the public names: which operator a call takes, and the way of its arrays."""
