"""Each Python that the tests start runs this first. It saves a third of the time that importing Prefect takes."""

import atexit
import gc

# As on the command line: imports make a great many objects without cycles, and the exit need not look for any.
gc.set_threshold(200_000, 20, 100)
atexit.register(gc.freeze)
