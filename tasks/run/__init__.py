"""What a run is: its scope, its window and its inputs. Every stage builds on these."""
