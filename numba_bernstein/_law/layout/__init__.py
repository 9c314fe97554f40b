"""The elements in blocks, with their data, and passes over them."""
