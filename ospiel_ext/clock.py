"""The time at which the package began to be imported. It imports this before any other module."""

import time

IMPORT_TIME = time.time()
