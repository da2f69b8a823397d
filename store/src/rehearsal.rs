//! Opening a store without changing its file.
//!
//! redb writes as it opens a file, and repairs one that was not closed. A rehearsal keeps those writes
//! in memory, so that a file which proves damaged or newer is still exactly what it was.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use redb::{BackendError, Database, ReadableDatabase, ReadableTable, StorageBackend};

use crate::Error;
use crate::embedded::{FORMAT, FORMAT_KEY, META, builder};

/// Opens the store in `path` after checking every page's checksum and the format.
pub(crate) fn open(path: &Path) -> Result<Database, Error> {
    let file = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
    let (length, file) = file.map_err(|cause| Error::io(path, cause))?;
    if length == 0 {
        return Err(Error::damaged(path, "it is empty"));
    }
    let changes = Mutex::new(Changes {
        length,
        intact: length,
        writes: Vec::new(),
    });
    let mut builder = builder();
    builder.set_check_integrity_on_open(true);
    let attempt = std::panic::AssertUnwindSafe(|| -> Result<_, redb::Error> {
        let database = builder.create_with_backend(Rehearsal { file, changes })?;
        let meta = database.begin_read()?.open_table(META)?;
        let format = meta.get(FORMAT_KEY)?.map(|it| it.value());
        Ok((database, format))
    });
    // redb asserts some of what it reads.
    match std::panic::catch_unwind(attempt) {
        Ok(Ok((database, Some(1..=FORMAT)))) => Ok(database),
        Ok(Ok((_, Some(found @ 1..)))) => Err(Error::Newer {
            path: path.to_owned(),
            found,
        }),
        Ok(Ok(_)) => Err(Error::damaged(path, "it has no format version")),
        Ok(Err(cause)) => Err(Error::of(path, cause)),
        Err(_) => Err(Error::damaged(path, "its structure is broken")),
    }
}

#[derive(Debug)]
struct Rehearsal {
    file: File,
    changes: Mutex<Changes>,
}

#[derive(Debug)]
struct Changes {
    length: u64,
    /// How much of the file has never been cut off.
    intact: u64,
    /// Each with its offset, the oldest first. Opening makes only a few.
    writes: Vec<(u64, Vec<u8>)>,
}

impl Rehearsal {
    fn changes(&self) -> MutexGuard<'_, Changes> {
        self.changes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl StorageBackend for Rehearsal {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.changes().length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let (changes, end) = (self.changes(), offset.saturating_add(out.len() as u64));
        if end > changes.length {
            return Err(io::Error::from(ErrorKind::UnexpectedEof).into());
        }
        let in_file = changes.intact.clamp(offset, end) - offset;
        let (old, grown) = out.split_at_mut(in_file as usize);
        self.file.read_exact_at(old, offset)?;
        grown.fill(0);
        for (at, bytes) in &changes.writes {
            let (from, to) = (offset.max(*at), end.min(at + bytes.len() as u64));
            if from < to {
                let within = |start: u64| (from - start) as usize..(to - start) as usize;
                out[within(offset)].copy_from_slice(&bytes[within(*at)]);
            }
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let mut changes = self.changes();
        (changes.length, changes.intact) = (length, changes.intact.min(length));
        for (at, bytes) in &mut changes.writes {
            bytes.truncate(length.saturating_sub(*at) as usize);
        }
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let mut changes = self.changes();
        changes.length = changes.length.max(offset + data.len() as u64);
        changes.writes.push((offset, data.to_vec()));
        Ok(())
    }
}
