"""A reverse proxy on loopback, with a path prefix, TLS, and faults to order."""

import http.client
import select
import ssl
import threading
from collections import defaultdict, deque
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

DROP_REPLY = "drop the reply"


class Proxy(ThreadingHTTPServer):
    """Serves `target` under `prefix`, with a `trustme` certificate if given one.

    `faults["tell"]` lists what the next requests to that route meet: a status, or DROP_REPLY.
    `witness` is called with the route, the request's body and the reply's, for each success of the server.
    """

    def __init__(self, target, prefix="", certificate=None, witness=None):
        super().__init__(("127.0.0.1", 0), _Forwarder)
        self.target, self.prefix = urlsplit(target).netloc, prefix
        self.faults, self.seen, self.witness = defaultdict(deque), [], witness
        self.url = f"http{'s' if certificate else ''}://127.0.0.1:{self.server_port}{prefix}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            certificate.configure_cert(context)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class _Forwarder(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError, http.client.HTTPException):  # the client has hung up, or the server is down
            super().handle()

    def forward(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        proxy, path = self.server, self.path
        proxy.seen.append((path, self.headers))
        faults = proxy.faults[route := path.rpartition("/")[2]]
        fault = faults.popleft() if faults else None
        if not path.startswith(f"{proxy.prefix}/"):
            fault = 404
        if isinstance(fault, int):
            self.reply(fault, b"<html>This is the proxy.</html>", Location="https://127.0.0.1/moved")
            return
        try:
            reply, content = self.pass_on(path.removeprefix(proxy.prefix), body)
        except (OSError, http.client.HTTPException):
            if fault:
                faults.appendleft(fault)  # there was no reply to drop
            raise
        if proxy.witness and reply.status == 200:
            proxy.witness(route, body, content)
        if fault == DROP_REPLY:
            self.close_connection = True
        else:
            self.reply(reply.status, content, **{"Content-Encoding": reply.getheader("Content-Encoding")})

    do_GET = do_POST = do_PATCH = do_DELETE = forward  # noqa: N815

    def pass_on(self, path, body):
        with closing(http.client.HTTPConnection(self.server.target)) as server:
            server.request(self.command, path, body, dict(self.headers))
            if self.connection in select.select([server.sock, self.connection], [], [])[0]:
                raise ConnectionAbortedError  # pass the hang-up on, or a long poll would take a job
            reply = server.getresponse()
            return reply, reply.read()

    def reply(self, status, content, **headers):
        self.send_response_only(status)
        for name, value in {"Content-Length": len(content), **headers}.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)
