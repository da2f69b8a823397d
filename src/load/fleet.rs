//! The users of a load, as radios and as a server's configuration.
//!
//! They form *teams*: the two users of a private call, or the members of a group. A team has one
//! call at a time, which its first user makes.

use std::fmt::{self, Write};
use std::net::SocketAddr;
use std::ops::Range;

use aws_lc_rs::hmac;
use keyup_bodies::{InvalidIdentity, McpttId, PublicIdentity};
use keyup_client::{Access, Commencement, Dial, RadioSettings};
use keyup_mikey::Purpose;

use super::Args;
use crate::Outcome;
use crate::credentials::{self, Credentials};

pub(super) const BANNER: &str = "# Written by `keyup load --write-config`.";

pub(super) const DOMAIN: &str = "load.example.org";

/// What stands before a user's number in its public identity.
pub(super) const RADIO: &str = "radio";

/// Anybody can derive the keys from it, so it serves on loopback only.
const PUBLIC_SECRET: &str = "keyup load";

const CORE_RIGHTS: &str =
    r#"allow = ["private-call", "manual-commencement", "emergency-private-call"]"#;

const DEFAULT_USERS: u32 = 100;
const MAX_RADIOS: u32 = 100_000;

/// The text from which all passwords and keys follow. `Debug` does not show it.
#[derive(Clone)]
pub(super) struct Secret(String);

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

#[derive(Clone)]
pub(super) struct Fleet {
    pub(super) teams: usize,
    pub(super) team_size: usize,
    pub(super) in_groups: bool,
    pub(super) protected: bool,
    pub(super) digest: bool,
    /// Whether the users are behind a SIP core, which the generator plays.
    behind_core: bool,
    /// The number in the name of the first user.
    first: usize,
    secret: hmac::Key,
}

impl Fleet {
    pub(super) fn new(args: &Args) -> Outcome<Self> {
        let size = args.group_size.unwrap_or(2);
        let users = args.users.or(args.group_size).unwrap_or(DEFAULT_USERS);
        if !users.is_multiple_of(size) {
            let whole = users.next_multiple_of(size);
            return Err(format!("each call takes {size} users; try --users {whole}").into());
        }
        let (core, first) = (args.core.core, args.core.first_user);
        if users > MAX_RADIOS && !core {
            return Err(format!("for more than {MAX_RADIOS} users, add --core").into());
        }
        if args.calls() == 0 && !core {
            return Err("radios leave no registration behind, so --calls 0 needs --core".into());
        }
        let digest = !args.no_digest && !core;
        let on_loopback = args.server.1.ip().is_loopback();
        if !digest && args.write_config.is_some() && !on_loopback {
            let (flag, remedy) = match core {
                true => (
                    "--core",
                    "write the file for loopback, then change `sip.listen` and `sip.trusted`",
                ),
                false => (
                    "--no-digest",
                    "write the file without it, and add this host to `sip.trusted`",
                ),
            };
            return Err(format!("{flag} needs a server that trusts the load; {remedy}").into());
        }
        let secret = match &args.secret {
            Some(Secret(text)) if !text.is_empty() => text,
            _ if on_loopback => PUBLIC_SECRET,
            _ => {
                return Err(
                    "the built-in keys are public, so they serve only on loopback; \
                             add --secret with a long random text"
                        .into(),
                );
            }
        };
        Ok(Self {
            teams: (users / size) as usize,
            team_size: size as usize,
            in_groups: args.group_size.is_some(),
            protected: !args.no_protection && !args.core.proxy,
            digest,
            behind_core: core,
            first: first as usize,
            secret: hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()),
        })
    }

    pub(super) fn users(&self) -> usize {
        self.teams * self.team_size
    }

    pub(super) fn members(&self, team: usize) -> Range<usize> {
        let start = self.first + team * self.team_size;
        start..start + self.team_size
    }

    pub(super) fn psi(&self) -> PublicIdentity {
        identity("mcptt")
    }

    /// The call that a team's first user makes.
    pub(super) fn dial(&self, team: usize) -> Dial {
        if self.in_groups {
            return Dial::group(identity(self.group(team)));
        }
        let callee = mcptt_id(self.members(team).start + 1);
        Dial::private(callee).commencement(Commencement::Automatic)
    }

    /// The size is in the name, so that a server whose groups have another size refuses the call.
    fn group(&self, team: usize) -> String {
        format!("group{team}-of-{}", self.team_size)
    }

    fn derive(&self, what: &str, n: usize) -> u128 {
        let tag = hmac::sign(&self.secret, format!("{what} {n}").as_bytes());
        u128::from_be_bytes(tag.as_ref().first_chunk().copied().unwrap_or_default())
    }

    fn key(&self, purpose: Purpose, n: usize) -> credentials::Secret {
        let part = |part| self.derive(&format!("{} {part}", purpose as u8), n);
        credentials::Secret::new(purpose, part("id") as u32, part("key"), part("rand"))
    }

    pub(super) fn csk(&self, n: usize) -> credentials::Secret {
        self.key(Purpose::Csk, n)
    }

    fn credentials(&self, n: usize) -> Credentials {
        Credentials {
            id: uri(user(n)),
            public_identity: uri(format_args!("{RADIO}{n}")),
            password: format!("{:032x}", self.derive("password", n)),
            csk: self.csk(n),
        }
    }

    pub(super) fn radios(&self) -> impl Iterator<Item = RadioSettings> {
        (0..self.users()).map(|n| self.radio(n))
    }

    fn radio(&self, n: usize) -> RadioSettings {
        let (own, team) = (self.credentials(n), n / self.team_size);
        let access = match self.digest {
            true => Access::digest(&own.password),
            false => Access::ASSERTED,
        };
        let radio = RadioSettings::new(parsed(&own.id), parsed(&own.public_identity), access);
        if !self.protected {
            return radio;
        }
        let mut radio = radio.protected(own.csk.key());
        if self.in_groups {
            let gmk = self.key(Purpose::Gmk, team).key();
            radio.group_keys.insert(identity(self.group(team)), gmk);
        } else {
            let pck = self.key(Purpose::Pck, team).key();
            radio.private_keys.insert(identity(user(n ^ 1)), pck);
        }
        radio
    }

    /// The configuration of a server at `address` that serves this fleet.
    pub(super) fn server_file(&self, address: SocketAddr) -> String {
        let protected = self.protected;
        let trusted = (!self.digest).then(|| format!("trusted = [\"{}\"]\n", address.ip()));
        // The generator's core has no TCP.
        let by_udp = (self.behind_core).then_some("max_datagram = 65000\n");
        let mut text = format!(
            "{BANNER}\n\
             domain = \"{DOMAIN}\"\n\
             data_dir = \"load-state\"\n\n\
             [sip]\nlisten = [\"udp://{address}\", \"tcp://{address}\"]\n{}{}\n\
             [media]\nports = \"auto\"\n\n\
             [protection]\n\
             confidentiality = {protected}\nintegrity = {protected}\nfloor_control = {protected}\n\n\
             [floor]\nt2_stop_talking = \"2h\"\nt4_inactivity = \"2h\"\n",
            trusted.unwrap_or_default(),
            by_udp.unwrap_or_default(),
        );
        for team in 0..self.teams {
            let group = uri(self.group(team));
            let rights = match self.in_groups {
                true => format!("implicit_affiliations = [{group:?}]"),
                false if self.behind_core => CORE_RIGHTS.into(),
                false => r#"allow = ["private-call", "automatic-commencement"]"#.into(),
            };
            for n in self.members(team) {
                let _ = write!(text, "\n[[user]]\n{}{rights}\n", self.credentials(n).toml());
            }
            if self.in_groups {
                let members: Vec<_> = self.members(team).map(|n| uri(user(n))).collect();
                let _ = write!(
                    text,
                    "\n[[group]]\nid = {group:?}\nmembers = {members:#?}\n"
                );
            }
        }
        text
    }
}

pub(super) fn mcptt_id(n: usize) -> McpttId {
    identity(user(n))
}

fn user(n: usize) -> String {
    format!("user{n}")
}

fn uri(name: impl fmt::Display) -> String {
    format!("sip:{name}@{DOMAIN}")
}

fn parsed<T: std::str::FromStr<Err = InvalidIdentity>>(uri: &str) -> T {
    uri.parse().expect("the fleet's own names are valid")
}

fn identity<T: std::str::FromStr<Err = InvalidIdentity>>(name: impl fmt::Display) -> T {
    parsed(&uri(name))
}
