"""`python -m pidesplit`."""

from pidesplit.cli import main

if __name__ == "__main__":
    main()
