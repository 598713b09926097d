//! One end of a TCP or UDP flow.
//!
//! The standard library's addresses are enums of unaligned bytes, which are slow to copy and to
//! compare. Every packet has two, so they stay plain numbers until a link is named.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

/// An IP address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Host {
    is_v6: bool,
    /// The upper and the lower 64 bits.
    bits: (u64, u64),
}

/// A port on a host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Socket {
    pub port: u16,
    pub host: Host,
}

impl From<IpAddr> for Host {
    #[inline(always)]
    fn from(ip: IpAddr) -> Self {
        let bits = match ip {
            IpAddr::V4(ip) => ip.to_bits().into(),
            IpAddr::V6(ip) => ip.to_bits(),
        };
        Self { is_v6: ip.is_ipv6(), bits: ((bits >> 64) as u64, bits as u64) }
    }
}

impl From<SocketAddr> for Socket {
    fn from(address: SocketAddr) -> Self {
        Self { port: address.port(), host: address.ip().into() }
    }
}

impl Socket {
    /// The same in the standard library's form.
    pub fn address(self) -> SocketAddr {
        let Host { is_v6, bits: (upper, lower) } = self.host;
        let ip = match is_v6 {
            true => Ipv6Addr::from_bits(u128::from(upper) << 64 | u128::from(lower)).into(),
            false => Ipv4Addr::from_bits(lower as u32).into(),
        };
        SocketAddr::new(ip, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_comes_back_as_it_was() {
        for text in ["192.0.2.1:502", "[2001:db8::1:2]:49152", "[::192.0.2.1]:502", "[::]:0"] {
            let address: SocketAddr = text.parse().unwrap();
            assert_eq!(Socket::from(address).address(), address);
        }
    }
}
