"""A path between two gateways that can stand still, as a mobile link does. What is sent meanwhile arrives later."""
import select
import socket
import threading


class Relay:
    def __init__(self, kind, server_port):
        self.is_stream = kind == "tcp"
        self.server = ("127.0.0.1", server_port)
        self.near = socket.socket(type=socket.SOCK_STREAM if self.is_stream else socket.SOCK_DGRAM)
        self.near.bind(("127.0.0.1", 0))
        self.port = self.near.getsockname()[1]
        self.frozen = False
        self.ended = False
        if self.is_stream:
            self.near.listen()
        threading.Thread(target=self.run, daemon=True).start()

    def run(self):
        near = self.near.accept()[0] if self.is_stream else self.near
        far = socket.socket(type=near.type)
        far.connect(self.server)
        client, waiting = None, []
        with near, far:
            while not self.ended:
                try:
                    for end in select.select([near, far], [], [], 0.01)[0]:
                        data, sender = end.recvfrom(65536)
                        if self.is_stream and not data:
                            return
                        client = sender if end is near else client
                        waiting.append((far if end is near else near, data))
                    while waiting and not self.frozen:
                        end, data = waiting.pop(0)
                        end.sendall(data) if self.is_stream or end is far else end.sendto(data, client)
                except ConnectionError:
                    if self.is_stream:
                        return
