"""`python -m raptor`, for when the `raptor` command is not on the path."""

from raptor.cli import main

if __name__ == "__main__":
    main()
