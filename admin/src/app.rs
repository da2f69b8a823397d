//! The admin listener, and what its routes share.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::{fmt, io};

use rustls::ServerConfig;

use crate::history::History;
use crate::http::{self, Listener, Token};
use crate::trace::Traces;
use crate::{Health, Loops, Provisioning, Records};

/// Who may use the listener. `Debug` does not show the token.
#[derive(Clone, Default)]
pub struct Access {
    /// The Bearer token for `/api`. Without one, that is closed.
    pub token: Option<String>,
    /// With it, the listener speaks HTTPS.
    pub tls: Option<Arc<ServerConfig>>,
}

impl fmt::Debug for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Access").finish_non_exhaustive()
    }
}

/// Reads the configuration file again for whom it names, and returns its warnings or its error. It
/// may block.
pub type Reload = Arc<dyn Fn(&str) -> Result<Vec<String>, String> + Send + Sync>;

/// The server, as the routes see it.
pub struct Services {
    /// Its users, groups and aliases.
    pub provisioning: Arc<dyn Provisioning>,
    /// Its loops.
    pub loops: Loops,
    /// How its helper threads fare.
    pub health: Arc<Health>,
    /// Its audit log.
    pub records: Arc<Records>,
    /// Its configuration file.
    pub reload: Reload,
    /// Where traces may be sent as HEP.
    pub hep: Option<SocketAddr>,
}

impl fmt::Debug for Services {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Services").finish_non_exhaustive()
    }
}

pub(crate) struct App {
    pub(crate) provisioning: Arc<dyn Provisioning>,
    pub(crate) loops: Loops,
    pub(crate) health: Arc<Health>,
    pub(crate) records: Arc<Records>,
    pub(crate) reload: Reload,
    pub(crate) token: Arc<Token>,
    pub(crate) history: History,
    pub(crate) traces: Traces,
}

impl App {
    /// Whether the server takes calls: it has started, is not draining, and in a cluster may decide.
    pub(crate) fn is_ready(&self) -> bool {
        self.health.is_ready() && self.loops.peers.iter().all(|it| it.status().deciding)
    }

    /// Writes a line to the audit log.
    pub(crate) async fn audit(&self, actor: String, action: &'static str, subject: String) {
        let records = self.records.clone();
        http::blocking(move || records.audit(&actor, [(action, subject)])).await;
    }
}

/// A running admin listener. Dropping it closes its port and its connections.
#[derive(Debug)]
pub struct Admin {
    listener: Listener,
    token: Arc<Token>,
}

impl Admin {
    /// Serves `socket` on a thread of its own.
    pub fn start(socket: TcpListener, access: Access, services: Services) -> io::Result<Self> {
        let token = Arc::new(Token::default());
        token.replace(access.token.as_deref());
        let app = Arc::new(App {
            provisioning: services.provisioning,
            loops: services.loops,
            health: services.health,
            records: services.records,
            reload: services.reload,
            token: token.clone(),
            history: History::default(),
            traces: Traces::new(services.hep),
        });
        let listener = Listener::start("admin", socket, access.tls, http::router(app.clone()))?;
        listener.spawn(async move { app.history.keep(&app.loops).await });
        Ok(Self { listener, token })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.listener.address()
    }

    /// Takes another token and certificate. A listener that speaks HTTPS goes on doing so, and one
    /// that does not does not begin.
    pub fn replace(&self, access: Access) {
        self.token.replace(access.token.as_deref());
        self.listener.replace_tls(access.tls);
    }
}
