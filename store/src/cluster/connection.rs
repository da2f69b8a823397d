//! A connection to NATS, with the thread that drives it.

use std::future::ready;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use async_nats::connection::State;
use async_nats::jetstream::{self, stream};
use async_nats::{Client, ConnectOptions, ReconnectToServer, Server, ServerAddr};
use futures_util::StreamExt;
use tokio::runtime::{self, Handle};
use tokio::sync::oneshot;

use super::{Bucket, Secret, shelf};
use crate::Error;

/// How long NATS has to answer one request.
const PATIENCE: Duration = Duration::from_secs(2);
/// A server that answers pings may still be cut off from the others. After this long without a
/// result, another is tried.
const FRUITLESS: Duration = Duration::from_secs(3);

/// Where a cluster's store is.
#[derive(Clone)]
pub struct Settings {
    /// The URLs of the NATS servers. The first may have a token, or a user and a password.
    pub servers: Vec<String>,
    /// The certificates to trust for `tls://`, in place of the system's.
    pub ca: Option<PathBuf>,
    /// On how many servers the buckets are made.
    pub replicas: usize,
    /// Tells this cluster's buckets from those of others on the same servers.
    pub domain: String,
    /// What its values are sealed under.
    pub secret: Secret,
}

impl Settings {
    /// Whether `text` is the URL of a NATS server.
    pub fn is_url(text: &str) -> bool {
        let is_ours =
            |it: ServerAddr| ["nats", "tls"].contains(&it.scheme()) && !it.host().is_empty();
        text.contains("://") && text.parse().is_ok_and(is_ours)
    }

    fn prefix(&self) -> String {
        let is_odd = |it: char| !it.is_ascii_alphanumeric();
        format!(
            "keyup_{}",
            self.domain.to_ascii_lowercase().replace(is_odd, "-")
        )
    }
}

/// Leaves out the URLs, which may hold a password.
impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Settings({})", self.prefix())
    }
}

/// What the buckets of one connection share.
pub(super) struct Line {
    client: Client,
    pub(super) jetstream: jetstream::Context,
    pub(super) secret: Secret,
    failing_since: Mutex<Option<Instant>>,
    is_moving_on: Arc<AtomicBool>,
}

impl Line {
    /// Fails at once while there is no connection, since the client would keep a request and send it
    /// at some later time.
    pub(super) fn check(&self) -> Result<(), Error> {
        match self.client.connection_state() {
            State::Connected => Ok(()),
            _ => Err(Error::Away("no server is connected".into())),
        }
    }

    pub(super) async fn attempt<T>(
        &self,
        request: impl Future<Output = Result<T, String>>,
    ) -> Result<T, String> {
        let outcome = tokio::time::timeout(PATIENCE, request).await;
        let outcome = outcome.unwrap_or_else(|_| Err("no answer".into()));
        if outcome.is_err() {
            self.doubt().await;
        }
        outcome
    }

    /// Moves to another server once this one has been in doubt for long.
    pub(super) async fn doubt(&self) {
        let is_fruitless = {
            let mut since = self.in_doubt_since();
            since.get_or_insert_with(Instant::now);
            since.take_if(|it| it.elapsed() > FRUITLESS).is_some()
        };
        if is_fruitless {
            self.is_moving_on.store(true, Relaxed);
            let _ = tokio::time::timeout(PATIENCE, self.client.force_reconnect()).await;
        }
    }

    /// Only an acknowledged write shows that the server has a majority. One that is cut off from the
    /// others may go on answering reads, and refusing writes as outdated, from what it last knew.
    pub(super) fn trust(&self) {
        *self.in_doubt_since() = None;
    }

    fn in_doubt_since(&self) -> MutexGuard<'_, Option<Instant>> {
        self.failing_since
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

/// A connection, which finds another server by itself when its own is lost. Its thread ends, with all
/// that was spawned on it, when the last clone is dropped.
#[derive(Clone)]
pub struct Connection {
    runtime: Handle,
    line: Arc<Line>,
    prefix: Arc<str>,
    roster: Bucket,
    pub(super) heads: Bucket,
    pub(super) chunks: Bucket,
    _alive: Arc<oneshot::Sender<()>>,
}

impl Connection {
    /// Connects on a new thread called `name`, and makes the buckets that are not there.
    pub fn open(settings: &Settings, name: &str) -> Result<Self, Error> {
        let away = |cause: std::io::Error| Error::Away(cause.to_string());
        let driver = runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(away)?;
        let (runtime, (alive, dropped)) = (driver.handle().clone(), oneshot::channel());
        let drive = move || drop(driver.block_on(dropped));
        thread::Builder::new()
            .name(name.into())
            .spawn(drive)
            .map_err(away)?;
        let (prefix, settings) = (settings.prefix(), settings.clone());
        let (line, [roster, heads, chunks]) = wait_for(&runtime, connect(settings))?;
        Ok(Self {
            runtime,
            line,
            prefix: prefix.into(),
            roster,
            heads,
            chunks,
            _alive: Arc::new(alive),
        })
    }

    /// The bucket for what is small and has no history: membership, leases and the ledger.
    pub fn roster(&self) -> &Bucket {
        &self.roster
    }

    /// Runs `work` on the connection's thread, and blocks until it is done.
    pub fn run<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> T {
        wait_for(&self.runtime, work)
    }

    /// Starts `work` on the connection's thread. It must hold no clone of the connection, or that
    /// thread would never end.
    pub fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(work);
    }

    /// Has `answer` reply to what is [asked](Self::ask) of `name`.
    pub fn answer_as<F>(&self, name: &str, answer: impl Fn(Vec<u8>) -> F + Send + 'static)
    where
        F: Future<Output = Vec<u8>> + Send + 'static,
    {
        let (line, subject) = (self.line.clone(), format!("{}.ask.{name}", self.prefix));
        self.spawn(async move {
            let Ok(mut questions) = line.client.subscribe(subject.clone()).await else {
                return;
            };
            while let Some(message) = questions.next().await {
                let question = line.secret.open(&subject, &message.payload);
                let Some((question, to)) = question.zip(message.reply) else {
                    continue;
                };
                let (line, context, answer) = (
                    line.clone(),
                    reply_context(&message.payload),
                    answer(question),
                );
                tokio::spawn(async move {
                    let sealed = line.secret.seal(&context, &answer.await);
                    let _ = line.client.publish(to, sealed.into()).await;
                });
            }
        });
    }

    /// The reply of the node that [answers](Self::answer_as) as `name`. It blocks.
    pub fn ask(&self, name: &str, question: &[u8]) -> Result<Vec<u8>, Error> {
        let (line, subject) = (self.line.clone(), format!("{}.ask.{name}", self.prefix));
        line.check()?;
        let sealed = line.secret.seal(&subject, question);
        self.run(async move {
            let context = reply_context(&sealed);
            let reply = line.client.request(subject, sealed.into()).await;
            let reply = reply.map_err(|cause| Error::Away(cause.to_string()))?;
            (line.secret.open(&context, &reply.payload)).ok_or(Error::WrongSecret)
        })
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Connection({})", self.prefix)
    }
}

/// Binds a reply to its question, by the random start of that.
fn reply_context(question: &[u8]) -> String {
    format!("reply to {:02x?}", &question[..question.len().min(16)])
}

fn wait_for<T: Send + 'static>(
    runtime: &Handle,
    work: impl Future<Output = T> + Send + 'static,
) -> T {
    let (done, outcome) = mpsc::channel();
    runtime.spawn(async move { drop(done.send(work.await)) });
    (outcome.recv())
        .expect("the thread runs while its connection is held, unless `work` has panicked")
}

async fn connect(settings: Settings) -> Result<(Arc<Line>, [Bucket; 3]), Error> {
    let away = |cause: &dyn fmt::Display| Error::Away(cause.to_string());
    let servers = settings.servers.iter().map(|it| it.parse::<ServerAddr>());
    let servers = servers
        .collect::<Result<Vec<_>, _>>()
        .map_err(|it| away(&it))?;
    // The client prefers the server to which it has never failed to connect, even if that is the one
    // that it is told to leave. So then each gets its turn.
    let (is_moving_on, turns) = (Arc::<AtomicBool>::default(), AtomicUsize::default());
    let is_asked = is_moving_on.clone();
    let next_in_turn = move |pool: Vec<Server>, _| {
        let turn = is_asked
            .swap(false, Relaxed)
            .then(|| turns.fetch_add(1, Relaxed));
        let next = turn.and_then(|it| pool.get(it.checked_rem(pool.len())?));
        ready(next.map(|it| ReconnectToServer {
            addr: it.addr.clone(),
            delay: None,
        }))
    };
    let mut options = ConnectOptions::new()
        .reconnect_to_server_callback(next_in_turn)
        .name("keyup")
        .ping_interval(Duration::from_millis(500))
        .connection_timeout(Duration::from_secs(1))
        .request_timeout(Some(PATIENCE))
        .max_reconnects(None)
        .reconnect_delay_callback(|attempts| Duration::from_millis(50 * attempts.min(5) as u64));
    options = match servers.first().map(|it| (it.username(), it.password())) {
        Some((Some(user), Some(password))) => {
            options.user_and_password(user.into(), password.into())
        }
        Some((Some(token), None)) => options.token(token.into()),
        _ => options,
    };
    if let Some(ca) = &settings.ca {
        options = options.add_root_certificates(ca.clone());
    }
    let client = options.connect(servers).await.map_err(|it| away(&it))?;
    let line = Arc::new(Line {
        jetstream: jetstream::new(client.clone()),
        client,
        secret: settings.secret.clone(),
        failing_since: Mutex::new(None),
        is_moving_on,
    });
    let context = &line.jetstream;
    let bucket = async |name: &str, history: usize| {
        let bucket = format!("{}_{name}", settings.prefix());
        if context.get_key_value(&bucket).await.is_err() {
            let stream = stream_of(&bucket, history, settings.replicas);
            context
                .create_stream(stream)
                .await
                .map_err(|it| away(&it))?;
        }
        let store = context
            .get_key_value(bucket)
            .await
            .map_err(|it| away(&it))?;
        Ok::<_, Error>(Bucket::new(store, line.clone()))
    };
    let buckets = [
        bucket("roster", 1).await?,
        bucket("heads", shelf::HISTORY).await?,
        bucket("chunks", 1).await?,
    ];
    Ok((line, buckets))
}

/// The stream behind a bucket. The client's own way to make one asks the server for figures that 2.9
/// does not give.
fn stream_of(bucket: &str, history: usize, replicas: usize) -> stream::Config {
    stream::Config {
        name: format!("KV_{bucket}"),
        subjects: vec![format!("$KV.{bucket}.>")],
        max_messages_per_subject: history as i64,
        num_replicas: replicas,
        discard: stream::DiscardPolicy::New,
        duplicate_window: Duration::from_secs(120),
        allow_rollup: true,
        deny_delete: true,
        ..stream::Config::default()
    }
}
