"""`coopnav simulate`: one subcommand for each kind of made-up input."""

import typer

from coopnav.cli import simulate_observables, simulate_samples, simulate_uwb

command = typer.Typer(help="Make up recordings, each with its truth.", no_args_is_help=True, rich_markup_mode=None)
command.command("observables")(simulate_observables.one_vehicle)
command.command("fleet")(simulate_observables.fleet)
command.command("samples")(simulate_samples.command)
command.command("uwb")(simulate_uwb.command)
