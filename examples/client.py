"""Ask a running center for an answer, with the Python API.

python examples/client.py 127.0.0.1:7000          # after docker compose up
python examples/client.py center.example:443 ana  # with an analyst's folder of certificates
"""

import sys

import starfdr


def show_round(entry: starfdr.Round) -> None:
    print(f"round {entry.number}: {entry.step}, {entry.payload_bits:,} payload bits")


def main(address: str = "127.0.0.1:7000", certs: str | None = None) -> None:
    center = starfdr.connect(address, certs=certs)
    for node in center.status():
        print(f"{node.name or node.address}: {node.problem or 'healthy'}")
    result = center.run(method="exact-bc", alpha=0.1, on_round=show_round)
    for share in result.nodes:
        print(f"{share.name}: {share.discoveries} found, for {share.message_bytes_up} bytes sent")
    print(f"{result.discoveries} discoveries in run {result.run_id}")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:3])
    except starfdr.StarfdrError as error:
        sys.exit(f"Error: {error}")
