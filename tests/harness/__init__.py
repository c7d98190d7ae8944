"""What the tests that drive the real program share."""
from .gateway import Gateway, free_port, wait_until
from .peers import TcpPeer, UdpPeer, datagram, frame_of_record, numbered, record
from .place import ROOT, skip

__all__ = [
    "Gateway",
    "ROOT",
    "TcpPeer",
    "UdpPeer",
    "datagram",
    "frame_of_record",
    "free_port",
    "numbered",
    "record",
    "skip",
    "wait_until",
]
