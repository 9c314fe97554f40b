"""What a tile computes, between its loads and its stores."""
