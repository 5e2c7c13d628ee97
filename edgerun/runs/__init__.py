"""One checked run, in this process or on a worker."""
