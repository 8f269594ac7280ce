"""NTRIP casters on loopback: that of pygnssutils, and one that answers as it is told."""

import queue
import socket
import threading
from contextlib import contextmanager, suppress

import pytest

USER, PASSWORD, MOUNT = "rover", "s3cr3t:Pa$$", "pygnssutils"


@contextmanager
def real_caster(data, version="2.0", certificate=None, port=0):
    """Sends `data` to each client again and again. Gives its port."""
    module = pytest.importorskip("pygnssutils.socket_server", reason="pygnssutils is not installed")
    outgoing, done = queue.Queue(), threading.Event()
    handler = module.ClientHandlerTLS if certificate else module.ClientHandler
    options = {
        "ntripversion": version,
        "ntripuser": USER,
        "ntrippassword": PASSWORD,
        "tlspempath": certificate,
    }
    with module.SocketServer(
        None, 1, 5, outgoing, ("127.0.0.1", port), handler, **options
    ) as server:

        def send():
            while not done.wait(0.1):
                outgoing.put(data)

        for work in (server.serve_forever, send):
            threading.Thread(target=work, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            done.set()
            server.shutdown()


@contextmanager
def scripted_caster(answer, after_gga=b""):
    """Gives its port, and what each client has sent. It hangs up once it has answered."""
    heard = []
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with suppress(OSError):
                while True:
                    with server.accept()[0] as link:
                        heard.append(link.recv(4096))
                        link.sendall(answer)
                        if after_gga:
                            heard.append(link.recv(4096))
                            link.sendall(after_gga)

        threading.Thread(target=serve, daemon=True).start()
        yield server.getsockname()[1], heard
        server.shutdown(socket.SHUT_RDWR)
