"""Either end of a line, written from hub.proto alone, so that a test can send what it likes."""

import queue
from concurrent.futures import ThreadPoolExecutor

import grpc

from starfdr_common.v1 import hub_pb2 as pb
from starfdr_common.v1 import hub_pb2_grpc


class HandMadeLine:
    """A node's end. Iterating gives the center's calls."""

    def __init__(self, center, name, channel=None, **hello):
        self._channel = channel or grpc.insecure_channel(center, [("grpc.enable_http_proxy", 0)])
        self._sent = queue.Queue()
        self.send(hello={"protocol": 1, "name": name, "instance": 1} | hello)
        self._calls = hub_pb2_grpc.DialServiceStub(self._channel).Attend(iter(self._sent.get, None))

    def __enter__(self):
        next(self._calls)
        return self

    def __exit__(self, *_):
        self._sent.put(None)
        self._calls.cancel()

    def __iter__(self):
        return self._calls

    def send(self, **fields):
        self._sent.put(pb.AttendRequest(**fields))


class HandMadeCenter(hub_pb2_grpc.DialServiceServicer):
    """`lines` gets the two queues of each line that a node opens."""

    def __init__(self):
        self.lines, self._server = queue.Queue(), grpc.server(ThreadPoolExecutor(8))
        hub_pb2_grpc.add_DialServiceServicer_to_server(self, self._server)
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop(None)

    def Attend(self, requests, context):
        asked = queue.Queue()
        context.add_callback(lambda: asked.put(None))
        next(requests)
        yield pb.AttendResponse()
        self.lines.put((asked, requests))
        for fields in iter(asked.get, None):
            yield pb.AttendResponse(**fields)
