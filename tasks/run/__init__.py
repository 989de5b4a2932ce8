"""What the stages of a run do, as plain functions: ingest, validate, estimate and publish."""
