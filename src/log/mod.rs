//! The log on standard error. A record is only queued, so a slow reader never holds up a loop.

mod line;
mod queue;
#[cfg(test)]
mod tests;
mod throttle;

use std::fmt::Display;
use std::io::Write;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Instant;
use std::{env, io};

use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber, span};

pub(crate) use self::line::Format;
use self::line::{Line, Style};
use self::queue::{Class, Queue};
use self::throttle::{Throttle, Verdict};

/// The target of records that the law may ask for, such as who listened to whom.
const AUDIT: &str = "audit";

/// Scripts wait for this module's records, such as `ready:`, and no peer can cause one.
const LIFE_CYCLE: &str = "keyup::serve";

/// The levels that can be chosen.
const LEVELS: [Level; 4] = [Level::ERROR, Level::WARN, Level::INFO, Level::DEBUG];

/// This process's log, once it has one.
static RUNNING: OnceLock<Arc<Recorder>> = OnceLock::new();

/// The running log. Dropping it writes out what waits.
pub(crate) struct Log(Arc<Recorder>);

impl Log {
    /// Takes this process's records down to `level`, and its audit records whatever that is.
    pub(crate) fn start(level: Level) -> io::Result<Self> {
        Self::start_in(Format::Text, level)
    }

    /// The same, in a chosen format.
    pub(crate) fn start_in(format: Format, level: Level) -> io::Result<Self> {
        let style = Style {
            format,
            for_journal: is_read_by_journal(),
        };
        let recorder = Recorder::start(io::stderr(), style, level)?;
        tracing::subscriber::set_global_default(recorder.clone()).map_err(io::Error::other)?;
        Ok(Self(RUNNING.get_or_init(|| recorder).clone()))
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.0.queue.flush();
    }
}

/// From now on the log takes records down to `level`.
pub(crate) fn set_level(level: Level) {
    if let Some(recorder) = RUNNING.get() {
        recorder.set_level(level);
    }
}

/// Tells why the command has failed. Where a program reads the log, that is one more record.
pub fn tell_failure(cause: &dyn Display) {
    let is_for_program =
        |it: &&Arc<Recorder>| it.style.for_journal || it.style.format == Format::Json;
    match RUNNING.get().filter(is_for_program) {
        Some(recorder) => {
            tracing::error!(target: LIFE_CYCLE, "{cause}");
            recorder.queue.flush();
        }
        // Unlike `eprintln!`, this does not panic when standard error is closed.
        None => _ = writeln!(io::stderr(), "error: {cause}"),
    }
}

/// The variable is inherited, so it counts only if it names the very file that is standard error.
fn is_read_by_journal() -> bool {
    let named = env::var("JOURNAL_STREAM").ok();
    let actual = rustix::fs::fstat(io::stderr()).ok();
    (named.zip(actual))
        .is_some_and(|(named, file)| named == format!("{}:{}", file.st_dev, file.st_ino))
}

/// Turns events into lines on the thread where they happen. It keeps no spans.
struct Recorder {
    style: Style,
    /// For each of [`LEVELS`].
    wanted: [AtomicBool; LEVELS.len()],
    started: Instant,
    throttle: Arc<Throttle>,
    queue: Queue,
}

impl Recorder {
    fn start(
        sink: impl Write + Send + 'static,
        style: Style,
        level: Level,
    ) -> io::Result<Arc<Self>> {
        let throttle = Arc::new(Throttle::new());
        Ok(Arc::new(Self {
            style,
            wanted: LEVELS.map(|one| AtomicBool::new(one <= level)),
            started: Instant::now(),
            queue: Queue::start(sink, style, throttle.clone())?,
            throttle,
        }))
    }

    fn set_level(&self, level: Level) {
        for (one, wanted) in LEVELS.iter().zip(&self.wanted) {
            wanted.store(*one <= level, Relaxed);
        }
    }

    fn admits(&self, site: &'static Metadata<'static>) -> bool {
        if site.target() == AUDIT || site.target().starts_with(LIFE_CYCLE) {
            return true;
        }
        let verdict = self.throttle.judge(site, self.started.elapsed());
        if verdict == Verdict::FirstSuppressed {
            self.queue.note_suppression();
        }
        verdict == Verdict::Admitted
    }
}

impl Subscriber for Recorder {
    /// Never "always", because the level can change.
    fn register_callsite(&self, site: &'static Metadata<'static>) -> Interest {
        match site.is_span() {
            true => Interest::never(),
            false => Interest::sometimes(),
        }
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::DEBUG)
    }

    fn enabled(&self, site: &Metadata<'_>) -> bool {
        let mut levels = LEVELS.iter().zip(&self.wanted);
        let is_wanted = levels.any(|(one, wanted)| one == site.level() && wanted.load(Relaxed));
        // The NATS client tells of each attempt to connect, and of the content of its requests.
        let is_wanted = is_wanted && !site.target().starts_with("async_nats");
        !site.is_span() && (is_wanted || site.target() == AUDIT)
    }

    fn event(&self, event: &Event<'_>) {
        let site = event.metadata();
        // This comes before formatting, which is most of what a flood would cost a loop.
        if !self.admits(site) {
            return;
        }
        let mut line = Line::new(self.style, *site.level(), site.target());
        event.record(&mut line);
        let class = match site.target() {
            AUDIT => Class::Audit,
            _ => Class::Ordinary,
        };
        self.queue.push(class, line.finish());
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}
