"""`python -m coopnav`."""

from coopnav.cli.main import main

main()
