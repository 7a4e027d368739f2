"""Ask a running center for an answer with nothing but proto/, as a client in any language would.

pip install grpcio grpcio-tools
python examples/stubs_only.py 127.0.0.1:7000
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
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTO}"]
        subprocess.run([*protoc, *outputs, "center.proto"], check=True)
        sys.path.insert(0, folder)
        return importlib.import_module("center_pb2"), importlib.import_module("center_pb2_grpc")


def main(address: str = "127.0.0.1:7000") -> None:
    messages, services = generate_stubs()
    request = messages.StartRunRequest(options={"method": "exact-bc", "alpha": "0.1"})
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        for event in services.CenterServiceStub(channel).StartRun(request, timeout=70):
            if event.HasField("round"):
                print(f"round {event.round.number}: {event.round.step}")
            elif event.HasField("result"):
                for node in json.loads(event.result.json)["nodes"]:
                    print(f"{node['name']}: {node['discoveries']} found")
                print(f"{event.result.discoveries} discoveries in run {event.result.run_id}")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except grpc.RpcError as error:
        sys.exit(f"Error: {error.details()}")
