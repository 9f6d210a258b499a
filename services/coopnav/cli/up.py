"""`coopnav up`."""

from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import say

DataDir = Annotated[Path | None, typer.Option(help="Default: COOPNAV_DATA_DIR, or ~/.local/share/coopnav.")]
Host = Annotated[str | None, typer.Option(help="Default: 127.0.0.1. Any other address needs a token first.")]
Port = Annotated[int | None, typer.Option(help="Of the API and the map. Default: 8000; 0 picks a free one.")]
GrpcPort = Annotated[int | None, typer.Option(help="Where agents connect. Default: 50051; 0 picks a free one.")]


def command(data_dir: DataDir = None, port: Port = None, grpc_port: GrpcPort = None, host: Host = None) -> None:
    """Run every service on this machine, until Ctrl-C.

    The data are kept by an embedded Valkey in the data directory, or by the Redis at COOPNAV_REDIS_URL.
    """
    from coopnav.runtime.settings import load_settings
    from coopnav.servers.supervisor import run_all

    run_all(load_settings(data_dir=data_dir, port=port, grpc_port=grpc_port, host=host), say)
