"""`python -m torchheat`."""

from torchheat.cli import main

if __name__ == "__main__":
    main()
