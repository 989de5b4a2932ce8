"""The source and the store: tables, migrations, queries, and bulk reads and writes."""
