"""Files that store typed columns, as a DataFrame: Parquet, Feather, arrays and packet captures."""

import ipaddress
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from fluidq import _limits
from fluidq._errors import FluidqError
from fluidq.files._binary import ENTRIES, read_array
from fluidq.files._text import ARRAYS, CAPTURES, COLUMNAR, check_file, format_of, read_bytes, reading

if TYPE_CHECKING:
    import pandas as pd

_PCAPNG = b"\n\r\r\n"
_BIG_ENDIAN = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d", b"\x1a\x2b\x3c\x4d")  # how pcap and pcapng begin
_PCAP = (*_BIG_ENDIAN[:2], *(magic[::-1] for magic in _BIG_ENDIAN[:2]))
_OF_A_PACKET = ("time", "length (bytes)", "source", "destination", "protocol", "source port", "destination port")


def read_frame(path: Path, sheet: str | None, with_addresses: bool) -> "pd.DataFrame | None":
    """Return a file's table, or None if its cells are text. A capture's has `attrs["packets"]` set."""
    import pandas as pd

    check_file(path, _limits.TABLE_BYTES)
    suffix = format_of(path)
    if suffix in ARRAYS:
        array = read_array(path, sheet)
        _limits.enforce(array.shape[0] * array.shape[1], ENTRIES, f"entries in {path}")
        array = array.toarray() if hasattr(array, "toarray") else array
        is_in_rows = len(array) <= 2 and array.shape[1] > 3  # as MATLAB's vectors are
        return pd.DataFrame(array.T if is_in_rows else array)
    with reading(path, "it may be cut short; save it again, or export it as CSV"), path.open("rb") as file:
        if suffix in COLUMNAR:
            read: Any = pd.read_feather if suffix in (".feather", ".arrow") else pd.read_parquet
            return pd.DataFrame(read(BytesIO(read_bytes(path))))
        start = file.read(12)
        if suffix in CAPTURES or start[:4] in _PCAP or (start[:4] == _PCAPNG and b"\x2b\x3c" in start + start[::-1]):
            names = _OF_A_PACKET if with_addresses else _OF_A_PACKET[:2]
            packets = pd.DataFrame(_capture(read_bytes(path), with_addresses), columns=names)
            packets["time"] = pd.to_datetime(packets["time"], unit="ns", utc=True)
            packets.attrs["packets"] = True
            return packets
    return None


def _capture(data: bytes, with_addresses: bool) -> Iterator[tuple[Any, ...]]:
    """A packet counts with its length on the wire, which dpkt passes over, even if only its start was kept."""
    try:
        import dpkt
    except ImportError:
        raise FluidqError("a packet capture needs dpkt; install it with: pip install 'fluidq[pcap]'") from None
    order: Literal["big", "little"] = "big" if data[:4] in _BIG_ENDIAN or data[8:12] in _BIG_ENDIAN else "little"

    def word(place: int) -> int:
        return int.from_bytes(data[place : place + 4], order)

    reader = dpkt.pcap.UniversalReader(file := BytesIO(data))
    for time, kept in reader:
        end = file.tell()
        length = word(end - word(end - 4) + 24 if data[:4] == _PCAPNG else end - len(kept) - 4)
        nanoseconds = 1000 * round(time * 1e6) if isinstance(time, float) else int(time * 10**9)
        yield nanoseconds, length, *(_addresses(dpkt, reader.datalink(), kept) if with_addresses else ())


def _addresses(dpkt: Any, link: int, packet: bytes) -> tuple[str, ...]:
    layers = {1: dpkt.ethernet.Ethernet, 113: dpkt.sll.SLL, 276: dpkt.sll2.SLL2, 0: dpkt.loopback.Loopback}
    try:
        bare = dpkt.ip6.IP6 if packet[0] >> 4 == 6 else dpkt.ip.IP
        ip = layers[link](packet).data if link in layers else bare(packet)
        ends = (str(ipaddress.ip_address(each)) for each in (ip.src, ip.dst))
        return *ends, type(ip.data).__name__, *(str(getattr(ip.data, port, "")) for port in ("sport", "dport"))
    except (dpkt.Error, AttributeError, ValueError, IndexError):  # it is not IP
        return ("",) * 5
