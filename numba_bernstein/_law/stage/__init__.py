"""The plans of a law for one element. They are sums over its terms, and name none."""
