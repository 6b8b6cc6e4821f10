"""Agreement with outside test suites. `python -m tests.conformance` prints the table."""
