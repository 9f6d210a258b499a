"""The command line: one module a command, each with a function or Typer group named `command`."""
