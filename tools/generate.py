"""Write the generated files: gRPC stubs from proto/, and schemas/openapi.json from the aggregator's routes.

python tools/generate.py [stubs|openapi]
"""

import json
import re
import sys
import tempfile
from importlib import resources
from pathlib import Path

from grpc_tools import protoc

ROOT = Path(__file__).parents[1]
STUBS = ROOT / "services" / "coopnav" / "runtime" / "v1"


def stubs() -> dict[Path, str]:
    """The stubs, moved from the protocol's package `coopnav.v1` to Python's `coopnav.runtime.v1`."""
    protos = sorted((ROOT / "proto").rglob("*.proto"))
    with_service = [proto for proto in protos if re.search(r"^service ", proto.read_text(), re.MULTILINE)]
    includes = [f"-I{ROOT / 'proto'}", f"-I{resources.files('grpc_tools') / '_proto'}"]
    with tempfile.TemporaryDirectory() as folder:
        for outputs, sources in ((("python", "pyi"), protos), (("grpc_python",), with_service)):
            if protoc.main(["protoc", *includes, *(f"--{kind}_out={folder}" for kind in outputs), *map(str, sources)]):
                raise SystemExit("protoc failed")
        return {STUBS / path.name: _moved(path.read_text()) for path in Path(folder, "coopnav", "v1").iterdir()}


def _moved(source: str) -> str:
    return re.sub(r"(^from |DESCRIPTOR, ')coopnav\.v1", r"\1coopnav.runtime.v1", source, flags=re.MULTILINE)


def openapi() -> dict[Path, str]:
    from coopnav.runtime.settings import Settings
    from coopnav.runtime.store import Store
    from coopnav.servers.aggregator.app import create_app

    schema = create_app(Store(Settings.model_construct())).openapi()
    return {ROOT / "schemas" / "openapi.json": json.dumps(schema, indent=2) + "\n"}


if __name__ == "__main__":
    for name in sys.argv[1:] or ("stubs", "openapi"):
        for path, text in {"stubs": stubs, "openapi": openapi}[name]().items():
            if not path.exists() or path.read_text() != text:
                path.write_text(text)
                print(f"wrote {path.relative_to(ROOT)}")
