"""The store: the tables in which the vintages are kept, and the queries on them."""
