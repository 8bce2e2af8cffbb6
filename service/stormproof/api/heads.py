"""Two mends to uvicorn's fast parser of HTTP."""

import re

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from stormproof.spec.limits import HEAD_BYTES

_TOO_LONG = f"The request's line and headers exceed {HEAD_BYTES:,} bytes."
_UPGRADE = re.compile(rb"^upgrade:", re.IGNORECASE | re.MULTILINE)


class BoundedProtocol(HttpToolsProtocol):
    """The parser would gather headers without end.

    It would also drop the body of a request that offers an upgrade to HTTP/2, as Java's client does.
    """

    _unexplained = 0
    """The bytes received since the headers last ended, or a piece of a body."""
    _in_body = False

    def data_received(self, data: bytes) -> None:
        if not self._in_body:
            head, *rest = data.partition(b"\r\n\r\n")
            data = b"".join([_UPGRADE.sub(b"declined-upgrade:", head), *rest])
        while data and not self.transport.is_closing():
            # The parser gets no more of a head than the limit allows, however the head is cut into packets.
            room = len(data) if self._in_body else HEAD_BYTES - self._unexplained
            piece, data = data[:room], data[room:]
            self._unexplained += len(piece)
            super().data_received(piece)
            if self._unexplained >= HEAD_BYTES:
                self.send_400_response(_TOO_LONG)

    def on_headers_complete(self) -> None:
        # `data_received` misses the part of a head that shares a piece with the request before it.
        line = len(self.parser.get_method()) + len(self.url) + len(b"  HTTP/1.1\r\n\r\n")
        if line + sum(len(name) + len(value) + len(b":\r\n") for name, value in self.headers) > HEAD_BYTES:
            self.send_400_response(_TOO_LONG)
            raise ValueError(_TOO_LONG)  # stops the parser
        self._unexplained, self._in_body = 0, True
        super().on_headers_complete()

    def send_400_response(self, msg: str) -> None:
        if not self.transport.is_closing():
            super().send_400_response(msg)

    def on_body(self, body: bytes) -> None:
        self._unexplained = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._unexplained, self._in_body = 0, False
        super().on_message_complete()
