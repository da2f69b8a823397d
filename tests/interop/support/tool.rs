//! Other programs. None outlives its test, and nothing is awaited for ever.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use tempfile::{NamedTempFile, TempDir};

/// How long anything may take. Only a failing test waits so long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) const UNSHARE: Tool = Tool("unshare", "util-linux");

/// A program, and the Debian package that has it.
#[derive(Clone, Copy)]
pub(crate) struct Tool(pub(crate) &'static str, pub(crate) &'static str);

impl Tool {
    pub(crate) fn path(self) -> PathBuf {
        let Self(program, package) = self;
        let folders = env::var_os("PATH").unwrap_or_default();
        env::split_paths(&folders)
            .chain(["/usr/sbin".into()])
            .map(|folder| folder.join(program))
            .find(|path| path.is_file())
            .unwrap_or_else(|| panic!("{program} is missing: apt-get install {package}"))
    }

    pub(crate) fn command(self) -> Command {
        command(&self.path())
    }

    /// For a program that forks: the kernel ends a PID namespace with its first process.
    pub(crate) fn command_with_children(self) -> Command {
        let mut command = UNSHARE.command();
        command.args(["--pid", "--kill-child"]).arg(self.path());
        command
    }
}

/// A command whose process ends with the thread that starts it, even if that is killed.
pub(crate) fn command(program: &Path) -> Command {
    let mut command = Command::new(Tool("setpriv", "util-linux").path());
    command.args(["--pdeathsig", "KILL"]).arg(program);
    command.stdin(Stdio::null());
    command
}

/// Waits until `probe` gives something, or for `limit`.
fn poll<T>(limit: Duration, mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + limit;
    loop {
        match probe() {
            None if Instant::now() < deadline => thread::sleep(Duration::from_millis(2)),
            outcome => return outcome,
        }
    }
}

/// A running program, which is killed when this is dropped.
pub(crate) struct Process {
    child: Child,
    name: String,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

/// What a program left when it ended.
pub(crate) struct Output {
    pub(crate) status: ExitStatus,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
    name: String,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdout(stdout.reopen().unwrap());
        command.stderr(stderr.reopen().unwrap());
        Self {
            child: command.spawn().unwrap(),
            name: format!("{command:?}"),
            stdout,
            stderr,
        }
    }

    /// Also returns the pipe to its standard input.
    pub(crate) fn start_with_input(command: &mut Command) -> (Self, ChildStdin) {
        let mut process = Self::start(command.stdin(Stdio::piped()));
        let input = process.child.stdin.take().unwrap();
        (process, input)
    }

    #[allow(dead_code, reason = "only the cluster's rig needs it")]
    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn stdout(&self) -> String {
        text_of(self.stdout.path())
    }

    pub(crate) fn stderr(&self) -> String {
        text_of(self.stderr.path())
    }

    /// Waits until `holds`, and fails if the program ends first.
    #[track_caller]
    pub(crate) fn await_that(&mut self, what: &str, mut holds: impl FnMut(&Self) -> bool) {
        let held = poll(PATIENCE, || {
            let has_ended = self.child.try_wait().unwrap().is_some();
            let holds = holds(self);
            (holds || has_ended).then_some(holds)
        });
        assert!(
            held == Some(true),
            "{} never {what}\n{}{}",
            self.name,
            self.stdout(),
            self.stderr()
        );
    }

    /// Waits for its end, and kills it after `limit`.
    pub(crate) fn finish(&mut self, limit: Duration) -> Output {
        let status = poll(limit, || self.child.try_wait().unwrap());
        Output {
            status: status.unwrap_or_else(|| self.kill()),
            stdout: self.stdout(),
            stderr: self.stderr(),
            name: self.name.clone(),
        }
    }

    fn kill(&mut self) -> ExitStatus {
        self.child.kill().and_then(|()| self.child.wait()).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

impl Output {
    /// The standard output of a program that must have succeeded.
    #[track_caller]
    pub(crate) fn success(self) -> String {
        let (name, status) = (&self.name, self.status);
        assert!(
            status.success(),
            "{name}: {status}\n{}\n{}",
            self.stdout,
            self.stderr
        );
        self.stdout
    }
}

pub(crate) fn run(command: &mut Command) -> Output {
    Process::start(command).finish(PATIENCE)
}

/// The text of a file, or none if it is not there.
pub(crate) fn text_of(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// A folder for a program's files, which is removed when this is dropped.
pub(crate) struct Scratch(TempDir);

impl Scratch {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::write(&path, content).unwrap();
        path
    }

    /// A file to be a program's standard input.
    pub(crate) fn input(&self, content: &str) -> File {
        File::open(self.write("input", content)).unwrap()
    }
}
