"""The sections of the comparison. Each takes a range of degrees, and yields titled tables."""
