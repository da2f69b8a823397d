//! Finds the server and its token, in options, the environment or the server's own configuration.

use std::env;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ureq::http::Uri;

use super::api::Api;
use super::failure::{Exit, Result};
use super::files;
use super::tls::Trust;
use crate::config::source::Source;
use crate::config::table::{Table, Value};
use crate::{args, config};

#[derive(Debug, clap::Args)]
#[group(id = "server")]
#[command(next_help_heading = "Server", next_display_order = 200)]
pub(super) struct Args {
    /// The server's configuration, for its address, token and certificate [env: KEYUP_CONFIG]
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The server, such as https://keyup.example.org:8080 [env: KEYUP_URL]
    #[arg(long, global = true)]
    url: Option<String>,
    /// A file that holds the token [env: KEYUP_TOKEN holds the token itself]
    #[arg(long, global = true, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The server's certificate or its authority, as PEM [default: Mozilla's roots] [env: KEYUP_CA]
    #[arg(long, global = true, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// How long the server may be silent
    #[arg(long, global = true, value_name = "TIME", default_value = "60s", value_parser = args::duration)]
    timeout: Duration,
}

/// What a configuration's `[admin]` says.
struct Configured {
    file: PathBuf,
    listen: SocketAddr,
    token: Option<String>,
    token_file: Option<PathBuf>,
    certificate: Option<PathBuf>,
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.trim().is_empty())
}

impl Args {
    /// A server that an option names is never mixed up with one that the environment names.
    fn named(&self) -> (Option<String>, Option<PathBuf>) {
        match (&self.url, &self.config) {
            (None, None) => (
                variable("KEYUP_URL"),
                variable("KEYUP_CONFIG").map(PathBuf::from),
            ),
            (url, config) => (url.clone(), config.clone()),
        }
    }

    pub(super) fn connect(&self) -> Result<Api> {
        let (url, config) = self.named();
        let configured = config.map(Configured::read).transpose()?;
        let base = match (&url, &configured) {
            (Some(url), _) => base(url)?,
            (None, Some(configured)) => configured.base()?,
            (None, None) => {
                return Err(Exit::Usage.with(
                    "no server is named; add --config with the server's configuration file, or \
                     --url with --token-file",
                ));
            }
        };
        let ca = (self.ca.clone()).or_else(|| variable("KEYUP_CA").map(PathBuf::from));
        let own = configured.as_ref().and_then(|it| it.certificate.as_deref());
        let trust = match base.starts_with("https:") && (ca.is_some() || own.is_some()) {
            true => Some(Trust::read(ca.as_deref(), own)?),
            false => None,
        };
        let (token, origin) = self.token(configured)?;
        let token = token.trim();
        if token.is_empty() || token.contains(char::is_control) {
            return Err(Exit::Other.with(format_args!(
                "{origin} must hold the token on one line, and nothing else"
            )));
        }
        Ok(Api::new(base, (token, origin), trust, self.timeout))
    }

    /// The token, and where it is from.
    fn token(&self, configured: Option<Configured>) -> Result<(String, String)> {
        let in_file = |file: &Path| Ok((files::read_text(file)?, file.display().to_string()));
        if let Some(file) = &self.token_file {
            return in_file(file);
        }
        if let Some(configured) = configured {
            if let Some(token) = configured.token {
                return Ok((token, configured.file.display().to_string()));
            }
            if let Some(file) = &configured.token_file {
                return in_file(file);
            }
        }
        match variable("KEYUP_TOKEN") {
            Some(token) => Ok((token, "KEYUP_TOKEN".into())),
            None => Err(Exit::Usage.with(
                "no token is given; add --token-file, or set KEYUP_TOKEN to the server's `admin.token`",
            )),
        }
    }

    pub(super) fn data_dir(&self) -> Result<PathBuf> {
        let config = (self.config.clone()).or_else(|| variable("KEYUP_CONFIG").map(PathBuf::from));
        let config = config.ok_or_else(|| {
            Exit::Usage
                .with("a backup is restored on the server's host; add --config or --data-dir")
        })?;
        let source = Source::read(&config)?;
        let document = source.parse()?;
        let mut root = Table::root(&source, document.get_ref());
        root.require("domain")?;
        Ok(config::data_dir(&mut root, &source)?)
    }

    /// The `[cluster]` of the server's configuration.
    pub(super) fn cluster(&self) -> Result<keyup_cluster::Settings> {
        let config = (self.config.clone()).or_else(|| variable("KEYUP_CONFIG").map(PathBuf::from));
        let config = config.ok_or_else(|| {
            Exit::Usage.with("add --config with the configuration of one of the nodes")
        })?;
        let source = Source::read(&config)?;
        let document = source.parse()?;
        let mut root = Table::root(&source, document.get_ref());
        let domain = config::read::domain(root.require("domain")?)?;
        let settings = config::cluster::read(&mut root, &domain, &mut Vec::new())?;
        settings.ok_or_else(|| Exit::Other.at(&config, "there is no [cluster] table; add one"))
    }
}

impl Configured {
    /// Reads no other table, so that a mistake there keeps nobody from a running server.
    fn read(file: PathBuf) -> Result<Self> {
        let source = Source::read(&file)?;
        let document = source.parse()?;
        let mut root = Table::root(&source, document.get_ref());
        if root.peek("admin").is_none() {
            return Err(Exit::Other.at(
                &file,
                "there is no [admin] table, so the server has no API; add one with `listen` and \
                 `token`, and restart the server",
            ));
        }
        let mut admin = root.section("admin")?;
        Ok(Self {
            listen: config::admin::listen(&mut admin)?,
            token: admin.read("token", Value::verbatim)?.map(String::from),
            token_file: admin.read("token_file", Value::path)?,
            certificate: admin.section("tls")?.read("certificate", Value::path)?,
            file,
        })
    }

    fn base(&self) -> Result<String> {
        let mut address = self.listen;
        if address.port() == 0 {
            let problem = "`admin.listen` leaves the port to the server; add --url with the \
                           address that it has logged";
            return Err(Exit::Usage.at(&self.file, problem));
        }
        if address.ip().is_unspecified() {
            address.set_ip(match address {
                SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
                SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
            });
        }
        let scheme = self.certificate.as_ref().map_or("http", |_| "https");
        Ok(format!("{scheme}://{address}"))
    }
}

/// What precedes `/api/v1`. A reverse proxy may have put a path there.
fn base(url: &str) -> Result<String> {
    // The console's address may have a fragment, which `Uri` drops.
    let uri = url.trim().parse::<Uri>().ok();
    let base = uri.and_then(|uri| {
        let scheme = uri
            .scheme_str()
            .filter(|it| ["http", "https"].contains(it))?;
        let host = uri.authority().filter(|it| !it.as_str().contains('@'))?;
        let path = uri.path().trim_end_matches('/');
        Some(format!(
            "{scheme}://{host}{}",
            path.trim_end_matches("/api/v1")
        ))
    });
    base.ok_or_else(|| {
        Exit::Usage.with("write the URL as http://HOST:PORT or https://HOST:PORT, with no user")
    })
}
