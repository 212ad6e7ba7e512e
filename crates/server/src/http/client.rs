//! Who is asking: the connection, and the player that a request comes from.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::sync::OnceLock;

use hyper::header;
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use rose_array::{Array, ConnectionId, PlayerConnection};

/// The other end of one connection.
pub(super) struct Client {
    pub address: IpAddr,
    /// From its first request for a title on.
    connection: OnceLock<PlayerConnection>,
}

impl Client {
    pub fn new(address: IpAddr) -> Self {
        Self {
            address,
            connection: OnceLock::new(),
        }
    }

    pub fn connection_to(&self, array: &Array) -> ConnectionId {
        self.connection.get_or_init(|| array.connect()).id()
    }

    /// A number that stays the same across one player's requests. A player that names its session
    /// keeps it even when its address changes.
    pub fn player(&self, request: &Parts, hasher: &RandomState) -> u64 {
        match session_name(request) {
            Some(name) => hasher.hash_one(name),
            None => {
                let agent = request.headers.get(header::USER_AGENT);
                hasher.hash_one((self.address, forwarded_for(request), agent))
            }
        }
    }
}

/// Whether a request names its session, which no other person then has.
pub(super) fn is_one_person(request: &Parts) -> bool {
    session_name(request).is_some()
}

/// The client that a proxy says it asks for. Anybody can send this, so it only tells apart those who
/// have one address. Its port and the proxies after it may change from request to request.
fn forwarded_for(request: &Parts) -> Option<IpAddr> {
    let list = request.headers.get("x-forwarded-for")?.to_str().ok()?;
    let first = list.split(',').next()?.trim();
    match first.parse::<SocketAddr>() {
        Ok(with_port) => Some(with_port.ip()),
        Err(_) => first.parse().ok(),
    }
}

/// The `sid` of CMCD (CTA-5004), in a header or the query, or else the id that Apple's players send.
fn session_name(request: &Parts) -> Option<String> {
    let header = |name| request.headers.get(name)?.to_str().ok();
    let in_query = || {
        let mut parameters = request.uri.query()?.split('&');
        let data = parameters.find_map(|it| it.strip_prefix("CMCD="))?;
        cmcd_session(&percent_decode_str(data).decode_utf8().ok()?)
    };
    let name = header("cmcd-session")
        .and_then(cmcd_session)
        .or_else(in_query)
        .or_else(|| header("x-playback-session-id").map(str::to_owned));
    name.filter(|name| !name.is_empty())
}

fn cmcd_session(data: &str) -> Option<String> {
    let value = data
        .split(',')
        .find_map(|it| it.trim().strip_prefix("sid="))?;
    Some(value.trim_matches('"').to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn players_are_told_apart_by_their_session_or_else_by_their_addresses() {
        let hasher = RandomState::new();
        let player = |host: u8, uri: &str, name: &str, value: &str| {
            let request = hyper::Request::get(uri)
                .header(name, value)
                .body(())
                .unwrap();
            Client::new([127, 0, 0, host].into()).player(&request.into_parts().0, &hasher)
        };
        let named = player(1, "/", "X-Playback-Session-Id", "a");
        assert_eq!(
            player(2, "/", "CMCD-Session", r#"cid="x",sid="a",st=v"#),
            named
        );
        assert_eq!(
            player(3, "/?x=1&CMCD=br%3D9%2Csid%3D%22a%22", "User-Agent", "b"),
            named
        );
        assert_ne!(player(1, "/", "X-Playback-Session-Id", "b"), named);

        let unnamed = player(1, "/", "User-Agent", "mpv");
        assert_eq!(player(1, "/?CMCD=sid%3D", "User-Agent", "mpv"), unnamed);
        assert_ne!(player(2, "/", "User-Agent", "mpv"), unnamed);
        assert_ne!(player(1, "/", "User-Agent", "vlc"), unnamed);

        let forwarded = |host, list| player(host, "/", "X-Forwarded-For", list);
        let proxied = forwarded(1, "192.0.2.1");
        assert_eq!(forwarded(1, "192.0.2.1:5000, 192.0.2.9"), proxied);
        assert_ne!(forwarded(1, "192.0.2.2"), proxied);
        assert_ne!(forwarded(2, "192.0.2.1"), proxied);
    }
}
