"""Ask a running center for an answer with nothing but proto/, as a client in any language would.

pip install grpcio grpcio-tools
python examples/stubs_only.py 127.0.0.1:7000          # after docker compose up
python examples/stubs_only.py center.example:443 ana  # with an analyst's folder of certificates
"""

import importlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import grpc

PROTO = Path(__file__).parents[1] / "proto/starfdr_common/v1"


def generate_stubs() -> tuple[Any, Any]:
    """Compile center.proto, and return the modules of its messages and of its services."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTO}"]
        subprocess.run([*protoc, *outputs, "center.proto"], check=True)
        sys.path.insert(0, folder)
        return importlib.import_module("center_pb2"), importlib.import_module("center_pb2_grpc")


def open_channel(address: str, certs: str | None) -> grpc.Channel:
    """Open a channel to the center, with mutual TLS if a folder of certificates is given.

    The proxy is turned off for a local address, since gRPC would send even that call through a
    proxy that the environment names.
    """
    options = [("grpc.enable_http_proxy", int(not address.startswith(("127.", "localhost:"))))]
    if certs is None:
        return grpc.insecure_channel(address, options)
    ca, key, cert = (Path(certs, f"{name}.pem").read_bytes() for name in ("ca", "key", "cert"))
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(ca, key, cert), options)


def main(address: str = "127.0.0.1:7000", certs: str | None = None) -> None:
    messages, services = generate_stubs()
    request = messages.StartRunRequest(options={"method": "exact-bc", "alpha": "0.1"})
    with open_channel(address, certs) as channel:
        for event in services.CenterServiceStub(channel).StartRun(request, timeout=70):
            if event.HasField("round"):
                print(f"round {event.round.number}: {event.round.step}")
            elif event.HasField("result"):
                for node in json.loads(event.result.json)["nodes"]:
                    print(f"{node['name']}: {node['discoveries']} found")
                print(f"{event.result.discoveries} discoveries in run {event.result.run_id}")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:3])
    except grpc.RpcError as error:
        sys.exit(f"Error: {error.details()}")
    except OSError as error:
        sys.exit(f"Error: cannot read {error.filename}. Give the folder from `starfdr join`.")
