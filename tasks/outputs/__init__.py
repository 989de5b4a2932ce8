"""Reading the store: exports, the history, the report and the audit. Nothing here changes a figure."""
