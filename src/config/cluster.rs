//! `[cluster]`: this node, and where the others and JetStream are.

use std::net::Ipv4Addr;
use std::time::Duration;

use keyup_cluster::Settings;
use keyup_control::cluster::PROTOCOL;
use keyup_store::cluster::{self, Secret};

use super::admin::address;
use super::read;
use super::source::{Diagnostic, Result, Source};
use super::table::{Table, Value};

const DEFAULT_PORT: u16 = 7400;
/// With it, a takeover is done within 3 s of the failure.
const DEFAULT_LEASE: Duration = Duration::from_millis(1500);
const SHORTEST_SECRET: usize = 16;
const SOUND_SECRET: usize = 32;

/// The table, if it is there.
pub(crate) fn read(
    root: &mut Table<'_>,
    domain: &str,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Option<Settings>> {
    if root.get("cluster").is_none() {
        return Ok(None);
    }
    let mut table = root.section("cluster")?;
    let listen = table.read("listen", listen)?;
    let lease = table.read(
        "lease",
        read::duration(Duration::from_millis(500)..=Duration::from_secs(60)),
    )?;
    let replicas = table.read("replicas", read::number(1..=5))?;
    let ca = table.read("ca", |it| {
        it.path().and_then(|path| Source::read(&path).map(|_| path))
    })?;
    let [node, nats, written, file] =
        ["node", "nats", "secret", "secret_file"].map(|key| table.get(key));
    // A misspelt key explains more than the missing one that it stands for.
    table.finish()?;
    let name = name(node.map_or_else(|| table.require("node"), Ok)?)?;
    let servers = read::some(url)(nats.map_or_else(|| table.require("nats"), Ok)?)?;
    let secret = match (written, file) {
        (Some(_), Some(file)) => {
            return Err(file.error("`secret` is there too; keep one of the two"));
        }
        (None, Some(file)) => secret(file, &Source::read(&file.path()?)?.into_text(), warnings)?,
        _ => {
            let value = table.require("secret")?;
            secret(value, value.verbatim()?, warnings)?
        }
    };
    let replicas = replicas.unwrap_or(if servers.len() >= 3 { 3 } else { 1 });
    if replicas < 3 {
        let text = "with fewer than 3 replicas, the loss of one NATS server stops provisioning and \
                    failover; run three, and write `replicas = 3`";
        warnings.push(table.error(&["replicas", "nats"], text));
    }
    Ok(Some(Settings {
        name,
        address: listen.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into()),
        lease: lease.unwrap_or(DEFAULT_LEASE),
        protocol: PROTOCOL,
        store: cluster::Settings {
            servers,
            ca,
            replicas,
            domain: domain.into(),
            secret,
        },
    }))
}

fn name(value: Value<'_>) -> Result<String> {
    let is_fit = |it: char| it.is_ascii_alphanumeric() || "-_.".contains(it);
    let form = r#"a name of up to 64 letters, digits, "-", "_" and ".", such as "a""#;
    value.parse(form, |text| {
        ((1..=64).contains(&text.len()) && text.chars().all(is_fit)).then(|| text.into())
    })
}

/// The text is not quoted in an error, since it may hold a password.
fn url(value: Value<'_>) -> Result<String> {
    let text = value.verbatim()?.trim();
    match cluster::Settings::is_url(text) {
        true => Ok(text.into()),
        false => Err(value.error(
            r#"write a URL such as "nats://192.0.2.1:4222" or "tls://nats.example.org:4222""#,
        )),
    }
}

fn listen(value: Value<'_>) -> Result<std::net::SocketAddr> {
    match address(DEFAULT_PORT)(value)? {
        it if it.ip().is_unspecified() || it.port() == 0 => Err(value.error(
            "the other nodes connect to it, so write this host's own address and a fixed port",
        )),
        address => Ok(address),
    }
}

fn secret(place: Value<'_>, text: &str, warnings: &mut Vec<Diagnostic>) -> Result<Secret> {
    let problem = place.error("the secret is short enough to guess; write what `openssl rand -hex 32` prints, the same on every node");
    match text.trim().len() {
        ..SHORTEST_SECRET => return Err(problem),
        SHORTEST_SECRET..SOUND_SECRET => warnings.push(problem),
        _ => {}
    }
    Ok(Secret::new(text.trim()))
}
