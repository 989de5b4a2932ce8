"""What is read from the store: exports, the history, the report, `explain` and `verify`. Nothing here changes it."""
