"""From the problem file's keys, written in TOML or in Python, to the parts of a problem."""
