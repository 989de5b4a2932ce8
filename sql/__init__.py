"""The two databases, the source and the store, and the connections to them."""
