"""Lets `python -m pwlcert` stand for the command."""

from pwlcert.cli.main import main

if __name__ == "__main__":
    main()
