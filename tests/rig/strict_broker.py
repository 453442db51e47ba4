"""A stand-in for a broker that hangs up on what it refuses, as AWS IoT does. It is a relay in
front of a real Mosquitto, which only ever drops such a message."""

import socket
import socketserver
import threading
from contextlib import suppress

_PUBLISH, _SUBSCRIBE = 3, 8


class StrictBroker(socketserver.ThreadingTCPServer):
    """For MQTT 3.1.1. It refuses topics that begin with `unwritable` or `unreadable`, and more
    than eight filters at once."""

    daemon_threads = True

    def __init__(self, broker_port, unwritable=(), unreadable=()):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.port, self.broker_port, self.hang_ups = self.server_address[1], broker_port, 0
        self.unwritable, self.unreadable = unwritable, unreadable

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def refuses(self, kind, body):
        if kind == _PUBLISH:
            return _text(body).startswith(self.unwritable)
        filters, body = [], body[2:]
        while kind == _SUBSCRIBE and body:
            filters.append(_text(body))
            body = body[len(filters[-1].encode()) + 3 :]
        return len(filters) > 8 or any(topic.startswith(self.unreadable) for topic in filters)


class _Relay(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with socket.create_connection(("127.0.0.1", self.server.broker_port)) as broker:
            threading.Thread(target=self.relay_answers, args=[broker], daemon=True).start()
            with suppress(OSError):
                while header := self.rfile.read(2):
                    while header[-1] & 128:
                        header += self.rfile.read(1)
                    size = sum((byte & 127) << 7 * at for at, byte in enumerate(header[1:]))
                    body = self.rfile.read(size)
                    if self.server.refuses(header[0] >> 4, body):
                        self.server.hang_ups += 1
                        break
                    broker.sendall(header + body)
                broker.shutdown(socket.SHUT_RDWR)

    def relay_answers(self, broker):
        with suppress(OSError):
            while data := broker.recv(65536):
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)


def _text(body):
    return body[2 : 2 + int.from_bytes(body[:2])].decode()
