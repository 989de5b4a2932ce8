"""What people and programs get to see: exports, the report, explanations and Prefect's artifacts."""
