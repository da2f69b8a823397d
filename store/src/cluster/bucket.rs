//! One key-value bucket, with its values sealed.

use std::fmt;
use std::sync::Arc;

use async_nats::HeaderMap;
use async_nats::header::{NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, NATS_MESSAGE_ID};
use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::kv;
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::stream::{LastRawMessageError, LastRawMessageErrorKind};

use super::connection::Line;
use crate::Error;

/// A value, and which write made it.
#[derive(Debug)]
pub struct Entry {
    /// Above that of every earlier write to the bucket.
    pub revision: u64,
    /// The value.
    pub value: Vec<u8>,
}

/// A bucket. Its methods must run on the thread of its [`Connection`](super::Connection).
///
/// Reads go to the leader of the bucket's stream. The client's own would go to any replica, however
/// far behind.
#[derive(Clone)]
pub struct Bucket(Arc<(kv::Store, Arc<Line>)>);

impl Bucket {
    pub(super) fn new(store: kv::Store, line: Arc<Line>) -> Self {
        Self(Arc::new((store, line)))
    }

    /// The last value of `key`. A leader that has just been replaced may still give an earlier one.
    pub async fn get(&self, key: &str) -> Result<Option<Entry>, Error> {
        let store = &self.0.0;
        let subject = format!("{}{key}", store.prefix);
        (self.read(key, store.stream.get_last_raw_message_by_subject(&subject))).await
    }

    /// An earlier value, while it is in the key's history.
    pub(super) async fn get_at(&self, key: &str, revision: u64) -> Result<Option<Entry>, Error> {
        self.read(key, self.0.0.stream.get_raw_message(revision))
            .await
    }

    async fn read(
        &self,
        key: &str,
        request: impl Future<Output = Result<StreamMessage, LastRawMessageError>>,
    ) -> Result<Option<Entry>, Error> {
        let line = &self.0.1;
        line.check()?;
        let found = line.attempt(async {
            match request.await {
                Ok(message) => Ok(Some(message)),
                Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
                Err(error) => Err(error.to_string()),
            }
        });
        let Some(message) = found.await.map_err(Error::Away)? else {
            return Ok(None);
        };
        Ok(Some(Entry {
            revision: message.sequence,
            value: (line.secret.open(key, &message.payload)).ok_or(Error::WrongSecret)?,
        }))
    }

    /// Writes `value` if the key's last revision is `expected`, where 0 stands for none, and returns
    /// the new one. It fails with [`Error::Outdated`] if that is not so. After
    /// [`Error::Unconfirmed`] the write may still happen, as long as no other does.
    pub async fn swap(&self, key: &str, value: &[u8], expected: u64) -> Result<u64, Error> {
        let (store, line) = &*self.0;
        line.check()?;
        let mut headers = HeaderMap::new();
        headers.insert(NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, expected.to_string());
        // A replicated stream checks the revision before its consensus, so on 2.9 two writes at once
        // both pass. It drops a repeated ID after it, and all writes over one revision have the same.
        headers.insert(NATS_MESSAGE_ID, format!("{key}@{expected}"));
        let (subject, sealed) = (
            format!("{}{key}", store.prefix),
            line.secret.seal(key, value),
        );
        let written = line.attempt(async {
            let sent = line
                .jetstream
                .publish_with_headers(subject, headers, sealed.into());
            match async { sent.await?.await }.await {
                Ok(answer) => Ok((!answer.duplicate).then_some(answer.sequence)),
                Err(error) if error.kind() == PublishErrorKind::WrongLastSequence => Ok(None),
                Err(error) => Err(error.to_string()),
            }
        });
        let revision = written.await.map_err(Error::Unconfirmed)?;
        match revision {
            Some(_) => line.trust(),
            None => line.doubt().await,
        }
        revision.ok_or(Error::Outdated)
    }

    /// Removes, if it can, the keys that match `pattern` and that nobody needs any more.
    pub async fn discard(&self, pattern: &str) {
        let (store, line) = &*self.0;
        if line.check().is_ok() {
            let purge = store
                .stream
                .purge()
                .filter(format!("{}{pattern}", store.prefix));
            let _ = line
                .attempt(async { purge.await.map_err(|it| it.to_string()) })
                .await;
        }
    }
}

impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bucket({})", self.0.0.name)
    }
}
