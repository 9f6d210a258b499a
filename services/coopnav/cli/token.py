"""`coopnav token`."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from coopnav.cli.console import say
from coopnav.cli.up import DataDir
from coopnav.errors import CoopnavError

if TYPE_CHECKING:
    from coopnav.runtime.access import Access

command = typer.Typer(help="Issue, list and revoke tokens.", no_args_is_help=True, rich_markup_mode=None)

Result = TypeVar("Result")


@command.command()
def create(
    scope: Annotated[str | None, typer.Option(help="admin, read, or vehicle, which --vehicle implies.")] = None,
    vehicle: Annotated[str | None, typer.Option(help="The one vehicle that it may send as and read.")] = None,
    label: Annotated[str, typer.Option(help="A note for the list.")] = "",
    data_dir: DataDir = None,
) -> None:
    """Print a new token. From the first one on, every request needs a token."""
    from coopnav.runtime.access import Scope
    from coopnav.runtime.settings import load_settings

    chosen = scope or (None if vehicle is None else "vehicle")
    if chosen is None or chosen not in list(Scope):
        raise CoopnavError("say what the token is for: --scope admin, --scope read or --vehicle ID.")
    token, secret = _with_access(data_dir, lambda access: access.issue(Scope(chosen), vehicle, label))
    settings = load_settings(data_dir=data_dir)
    where = "the Redis at COOPNAV_REDIS_URL" if settings.redis_url else settings.data_dir
    say(f"token {token.id} is issued for the services on {where}. Only its hash is stored, so keep it now:")
    print(secret)


@command.command("list")
def list_tokens(data_dir: DataDir = None) -> None:
    """Show every token's id, scope and state."""
    tokens = _with_access(data_dir, lambda access: access.tokens())
    print(f"{'id':<14}{'created':<22}{'state':<9}{'scope':<24}label")
    for token in tokens:
        scope = f"{token.scope} {token.vehicle or ''}"
        label = token.label if token.label.isprintable() else ascii(token.label)
        print(f"{token.id:<14}{token.created:<22}{'revoked' if token.revoked else 'valid':<9}{scope:<23} {label}")


@command.command()
def revoke(
    token: Annotated[str, typer.Argument(help="Its id, or the token itself.")], data_dir: DataDir = None
) -> None:
    """End a token. Streams that use it close within seconds."""
    say(f"token {_with_access(data_dir, lambda access: access.revoke(token)).id} is revoked.")


def _with_access(data_dir: Path | None, action: Callable[["Access"], Awaitable[Result]]) -> Result:
    from coopnav.runtime.access import Access
    from coopnav.runtime.embedded import reachable_redis
    from coopnav.runtime.settings import load_settings
    from coopnav.runtime.store import use_store

    with reachable_redis(load_settings(data_dir=data_dir)) as settings:
        return use_store(settings, lambda store: action(Access(store)))
