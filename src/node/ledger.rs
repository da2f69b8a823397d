//! Keeps the ledger of SRTCP indexes, so that no restart and no other node repeats an AES-GCM nonce.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Duration;

use keyup_control::Message;
use keyup_media::{Allowance, Command, Reservation, Reservations};
use keyup_reactor::LoopId;
use keyup_store::Store;

use super::Error;
use super::cluster::Register;
use super::courier::Courier;
use crate::config::Config;

const LEDGER: &str = "srtcp-ledger";
const DRAFT: &str = "srtcp-ledger.new";
/// How soon a failed write is tried again.
const RETRY: Duration = Duration::from_secs(1);

/// The ledger. No loop touches it.
pub(super) struct Ledger(Mutex<State>);

struct State {
    reservations: Reservations,
    /// None if no key that outlives the process protects a floor.
    dir: Option<PathBuf>,
    /// In a cluster the ledger is there. The file is then a copy, from which it would be made up again.
    register: Option<Register>,
    /// It keeps any other server out of the directory.
    _store: Arc<Store>,
}

impl Ledger {
    /// Reserves the indexes of this run, durably even if there is no key yet, since the API or a
    /// reload may bring one at any time.
    pub(super) fn boot(
        config: &Config,
        store: Arc<Store>,
        register: Option<Register>,
    ) -> Result<(Self, Allowance), Error> {
        let dir = (config.data_dir.clone()).filter(|_| config.settings.protect_floor);
        let mut state = State {
            reservations: dir.as_deref().map(read).transpose()?.unwrap_or_default(),
            dir,
            register,
            _store: store,
        };
        let allowance = state.boot()?;
        Ok((Self(Mutex::new(state)), allowance))
    }

    /// Records each of `requests` and only then confirms it, until the ledger or the loops are gone.
    pub(super) fn keep(ledger: &Weak<Self>, requests: &Receiver<Reservation>, courier: &Courier) {
        while let Ok(first) = requests.recv() {
            let mut pending = vec![first];
            loop {
                pending.extend(requests.try_iter());
                match ledger
                    .upgrade()
                    .map(|it| it.lock().record(&pending, courier))
                {
                    None => return,
                    Some(Ok(())) => break,
                    Some(Err(error)) => tracing::error!(
                        "{error}; until the ledger is written, a key that runs out of indexes sends no floor control"
                    ),
                }
                thread::sleep(RETRY);
            }
        }
    }

    /// Moves this node's indexes above those that the nodes with these numbers may have used.
    pub(super) fn overtake(&self, nodes: &[u8], courier: &Courier) -> Result<(), Error> {
        let mut state = self.lock();
        match state
            .register
            .as_ref()
            .map(|it| it.is_behind(nodes))
            .transpose()?
        {
            Some(true) => state.rebase(courier),
            _ => Ok(()),
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// Lets `act` reserve indexes, and returns its result once that is durable.
    fn change<T>(&mut self, mut act: impl FnMut(&mut Reservations) -> T) -> Result<T, Error> {
        let result = match &mut self.register {
            Some(register) => register.change(&mut self.reservations, act)?,
            None => act(&mut self.reservations),
        };
        self.save().map(|()| result)
    }

    fn boot(&mut self) -> Result<Allowance, Error> {
        let path = self.dir.clone().unwrap_or_default().join(LEDGER);
        let allowance = self.change(Reservations::boot)?;
        self.register.iter_mut().for_each(Register::note_boot);
        allowance.map_err(|cause| Error::Ledger { path, cause })
    }

    fn rebase(&mut self, courier: &Courier) -> Result<(), Error> {
        let allowance = self.boot()?;
        for &id in courier.topology.media().loops() {
            courier.post((id, Message::rebase(allowance.clone())));
        }
        Ok(())
    }

    /// The loops are told under the lock, so that they hear of the changes in their order.
    fn record(&mut self, requests: &[Reservation], courier: &Courier) -> Result<(), Error> {
        let is_shared = self.register.is_some();
        let granted = self.change(|ledger| {
            let grant = |request| match is_shared {
                true => ledger.grant(request),
                false => {
                    ledger.extend(request);
                    Some(*request)
                }
            };
            Vec::from_iter(requests.iter().map(grant))
        })?;
        (granted.iter().flatten()).for_each(|&it| courier.post(confirmation(it)));
        match granted.contains(&None) {
            true => self.rebase(courier),
            false => Ok(()),
        }
    }

    /// Replaces the file, so that a crash at any point leaves either the old or the new.
    fn save(&self) -> Result<(), Error> {
        let Some(dir) = &self.dir else { return Ok(()) };
        let (draft, ledger) = (dir.join(DRAFT), dir.join(LEDGER));
        let replace = || {
            let mut options = File::options();
            options.write(true).create(true).truncate(true).mode(0o600);
            let mut file = options.open(&draft)?;
            file.write_all(&self.reservations.encode())?;
            file.sync_all()?;
            fs::rename(&draft, &ledger)?;
            File::open(dir)?.sync_all()
        };
        replace().map_err(|cause| storage_error(&ledger, cause))
    }
}

/// The message that tells a loop that its reservation is in the ledger.
pub(super) fn confirmation(reservation: Reservation) -> (LoopId, Message) {
    let command = Command::Reserved(reservation);
    (command.destination(), command.into())
}

/// The ledger in `dir`, or that of a server that has never run.
pub(super) fn read(dir: &Path) -> Result<Reservations, Error> {
    let path = dir.join(LEDGER);
    match fs::read(&path) {
        Ok(bytes) => Reservations::decode(&bytes).map_err(|cause| Error::Ledger { path, cause }),
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Reservations::default()),
        Err(cause) => Err(storage_error(&path, cause)),
    }
}

fn storage_error(path: &Path, cause: io::Error) -> Error {
    let path = path.to_owned();
    Error::Storage { path, cause }
}
