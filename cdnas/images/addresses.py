"""Which network addresses a message's `url` may reach."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

_NAT64 = IPv6Network("64:ff9b::/96")
# Some Python releases call these global. The last is a cloud's internal service address.
_NEVER_PUBLIC = (IPv4Network("192.0.0.0/24"), IPv6Network("fec0::/10"), IPv4Network("168.63.129.16/32"))


def is_allowed(address: str, allowed_networks: Iterable[IPv4Network | IPv6Network] = ()) -> bool:
    """Whether a numeric address is public, or in one of the allowed networks."""
    try:
        target = _unwrapped(ip_address(address))
    except ValueError:
        return False
    if any(target in network for network in allowed_networks):
        return True
    special = target.is_multicast or target.is_reserved or any(target in network for network in _NEVER_PUBLIC)
    return target.is_global and not special


def _unwrapped(address: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    """The IPv4 address that an IPv6 one stands for, if any."""
    if isinstance(address, IPv4Address):
        return address
    if address in _NAT64:
        return IPv4Address(address.packed[-4:])
    return address.ipv4_mapped or address.sixtofour or address
