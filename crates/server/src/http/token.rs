//! The secret that a request must carry.

use hyper::header::AUTHORIZATION;
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use sha2::{Digest, Sha256};

use crate::constants::http::MAX_TOKEN_BYTES;

/// Only its digest is kept and compared, so the time that a refusal takes tells nothing of it.
pub struct Token([u8; 32]);

impl Token {
    /// White space round it is ignored.
    pub fn new(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if (1..=MAX_TOKEN_BYTES).contains(&text.len())
            && text.bytes().all(|it| it.is_ascii_graphic())
        {
            return Ok(Self(Sha256::digest(text).into()));
        }
        Err(format!(
            "a token is one word of up to {MAX_TOKEN_BYTES} ASCII characters; \
             `openssl rand -hex 32` makes one"
        ))
    }

    pub(super) fn is_in(&self, request: &Parts) -> bool {
        let header = request.headers.get(AUTHORIZATION);
        let bearer = (header.and_then(|value| value.to_str().ok()?.split_once(' ')))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        bearer.is_some_and(|(_, token)| self.is(token.trim().as_bytes()))
            || self.in_query(request).is_some()
    }

    /// The token as the request's query spells it, for players that can send no header.
    pub(super) fn in_query<'a>(&self, request: &'a Parts) -> Option<&'a str> {
        let mut pairs = request.uri.query()?.split('&');
        let spelled = pairs.find_map(|pair| pair.strip_prefix("token="))?;
        let token: Vec<u8> = percent_decode_str(spelled).collect();
        self.is(&token).then_some(spelled)
    }

    fn is(&self, token: &[u8]) -> bool {
        Sha256::digest(token)[..] == self.0
    }
}
