//! What every scenario has: a site, radios that talk, and an operator who keeps writing.

use std::net::SocketAddr;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

pub(crate) use rustix::process::Signal;

use crate::rig::tool::{PATIENCE, Process};
pub(crate) use crate::rig::{Options, Radios, Roll, Site, eventually};
use crate::rig::{again_inside, is_inside};

/// After this a call must have its checkpoints, even on a host as busy as a test makes it.
pub(crate) const STORED: Duration = Duration::from_secs(2);
pub(crate) const ALL: [usize; 3] = [0, 1, 2];

/// Runs `test` in a process with a network of its own, and one such at a time.
pub(crate) fn isolated(test: impl FnOnce()) {
    static TURN: Mutex<()> = Mutex::new(());
    if is_inside() {
        return test();
    }
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let mut command = again_inside();
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]);
    let output = Process::start(&mut command).finish(4 * PATIENCE);
    assert!(
        output.stdout.contains("ok. 1 passed"),
        "{}\n{}{}",
        output.status,
        output.stdout,
        output.stderr
    );
}

pub(crate) fn options(teams: usize, has_core: bool) -> Options {
    Options {
        binary: env!("CARGO_BIN_EXE_keyup").into(),
        roll: Roll::of(teams),
        has_core,
        // An unoptimised build on a shared host may stall for longer than the default allows.
        cluster: "lease = '3s'",
    }
}

/// Radios that reach the cluster by `entries`, of which `teams` are in calls that have been stored.
pub(crate) fn talking(site: &Site, entries: &[SocketAddr], teams: Range<usize>) -> Radios {
    let radios = Radios::new(&site.options.roll, entries);
    call(&radios, teams);
    radios
}

/// Registers `teams` and sets their calls up.
#[track_caller]
pub(crate) fn call(radios: &Radios, teams: Range<usize>) {
    radios.register(teams.clone());
    thread::sleep(Duration::from_millis(200));
    teams.clone().for_each(|team| radios.dial(team));
    radios.await_talk(teams);
    thread::sleep(STORED);
}

/// Shows that `teams` talk, in their first calls and under their first registrations.
#[track_caller]
pub(crate) fn assert_undisturbed(radios: &Radios, teams: Range<usize>) {
    radios.await_talk(teams.clone());
    for diary in &radios.diaries().clone()[radios.members(teams)] {
        assert_eq!(
            (diary.registrations, diary.calls, &diary.endings[..]),
            (1, 1, &[][..])
        );
    }
}

/// Shows that no floor was granted more than `allowed` times while another radio had it.
#[track_caller]
pub(crate) fn assert_one_arbiter(radios: &Radios, allowed: usize) {
    let doubles = Vec::from_iter(radios.all().map(|team| radios.double_grants(team)));
    assert!(
        doubles.iter().all(|&it| it <= allowed),
        "double grants by team: {doubles:?}"
    );
}

pub(crate) fn put_user(node: usize, name: &str) -> (u16, serde_json::Value) {
    let path = format!("/api/v1/users/sip:{name}@mcptt.example.org");
    Site::request(
        node,
        "PUT",
        &path,
        r#"{ "password": "a password at rest" }"#,
    )
}

/// Adds users through each node at once, and notes which writes were acknowledged.
pub(crate) struct Operator {
    is_over: Arc<AtomicBool>,
    acknowledged: Arc<Mutex<Vec<String>>>,
    writers: Vec<JoinHandle<()>>,
}

impl Operator {
    pub(crate) fn start() -> Self {
        let (is_over, acknowledged) = (
            Arc::<AtomicBool>::default(),
            Arc::<Mutex<Vec<_>>>::default(),
        );
        let writer = |node| {
            let (is_over, acknowledged) = (is_over.clone(), acknowledged.clone());
            thread::spawn(move || {
                for name in (0..)
                    .map(|it| format!("added-{node}-{it}"))
                    .take_while(|_| !is_over.load(Relaxed))
                {
                    if put_user(node, &name).0 / 100 == 2 {
                        acknowledged
                            .lock()
                            .unwrap()
                            .push(format!("sip:{name}@mcptt.example.org"));
                    }
                    thread::sleep(Duration::from_millis(250));
                }
            })
        };
        let writers = ALL.map(writer).into();
        Self {
            is_over,
            acknowledged,
            writers,
        }
    }

    /// Waits until some more writes have been acknowledged.
    #[track_caller]
    pub(crate) fn await_writes(&self) {
        let count = || self.acknowledged.lock().unwrap().len();
        let before = count();
        eventually("writes are acknowledged", || count() >= before + 3);
    }

    /// Stops, and shows that each of `nodes` has every user that any node has acknowledged.
    #[track_caller]
    pub(crate) fn assert_nothing_lost(self, nodes: &[usize]) {
        self.await_writes();
        self.is_over.store(true, Relaxed);
        self.writers.into_iter().for_each(|it| it.join().unwrap());
        let acknowledged = self.acknowledged.lock().unwrap();
        for &node in nodes {
            eventually("a node has all that was acknowledged", || {
                let listed = Site::get(node, "users?search=added&limit=1000").to_string();
                acknowledged.iter().all(|id| listed.contains(id))
            });
        }
    }
}
