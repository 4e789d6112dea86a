"""`python -m fleetwatch`."""

from fleetwatch.cli import main

if __name__ == "__main__":
    main()
