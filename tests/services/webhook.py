"""A local HTTP server that keeps what is posted to it, and can be made to fail."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from tests.services import wait_until


class Request(NamedTuple):
    path: str
    headers: dict
    body: bytes
    status: int


class Webhook:
    """Answers with `status`, `headers` and `body`, or not at all while `hanging` is true."""

    def __init__(self):
        self.status, self.headers, self.body, self.hanging = 200, {}, b"", False
        self.requests = []
        self._closed = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.webhook = self
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}/alerts"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()

    def respond(self, request):
        """The status and the body of the answer. Status 0 is none."""
        return 0 if self.hanging else self.status, self.body

    @property
    def received(self):
        """The JSON bodies that were accepted, in order."""
        return [json.loads(request.body) for request in self.requests if request.status == 200]

    def wait_for(self, count, timeout=30):
        wait_until(lambda: len(self.received) >= count, timeout)
        return self.received


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        webhook = self.server.webhook
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.path, dict(self.headers), body, 0)
        status, answer = webhook.respond(request)
        webhook.requests.append(request._replace(status=status))
        if not status:
            webhook._closed.wait()
            return
        self.send_response(status)
        for name, value in {"Content-Length": len(answer), **webhook.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_POST

    def log_message(self, *_):
        pass
