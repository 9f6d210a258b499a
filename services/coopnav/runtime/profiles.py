"""The engine's options as the text that a `Profile` carries."""

import dataclasses

from pydantic import TypeAdapter, ValidationError

from coopnav.errors import CoopnavError
from coopnav.fusion.options import Options
from coopnav.runtime.v1.fusion_pb2 import Profile

_OPTIONS = TypeAdapter(Options)


def make_profile(options: Options | None = None, *, alone: bool = False, own_fixes: bool = False) -> Profile:
    """Only what differs from the defaults is sent, so a newer agent can talk to an older service."""
    defaults = dataclasses.asdict(Options())
    chosen = dataclasses.asdict(options or Options())
    texts = {name: str(value) for name, value in chosen.items() if str(value) != str(defaults[name])}
    return Profile(options=texts, alone=alone, own_fixes=own_fixes)


def options_of(profile: Profile) -> Options:
    known = [field.name for field in dataclasses.fields(Options)]
    if unknown := sorted(set(profile.options) - set(known)):
        raise CoopnavError(f"there is no option {unknown[0][:80]!r}; the options are {', '.join(known)}.")
    try:
        return _OPTIONS.validate_python(dict(profile.options))
    except ValidationError as error:
        fault = error.errors()[0]
        raise CoopnavError(f"the option {'.'.join(map(str, fault['loc']))} is not valid: {fault['msg']}.") from None
