//! Registers or de-registers every radio, a few at a time.

use std::time::Duration;

use keyup_client::{Command, RadioId};
use keyup_reactor::Time;

use crate::client::station::Desk;

/// How many requests await their response: enough to keep a server busy, and too few to overflow a
/// socket's buffer.
const WINDOW: usize = 32;

pub(super) struct Roll {
    command: Command,
    pub(super) total: usize,
    pub(super) asked: usize,
    pub(super) answered: usize,
    timeout: Duration,
    /// When the server is given up, unless another answer comes.
    deadline: Option<Time>,
}

impl Roll {
    /// A roll call of the first `total` radios.
    pub(super) fn new(command: Command, total: usize, timeout: Duration) -> Self {
        Self {
            command,
            total,
            asked: 0,
            answered: 0,
            timeout,
            deadline: None,
        }
    }

    pub(super) fn answer(&mut self) {
        self.answered += 1;
        self.deadline = None;
    }

    /// Asks more radios, and returns by when one must answer. None means that all have.
    pub(super) fn advance(&mut self, desk: &mut Desk<'_>) -> Result<Option<Time>, String> {
        while self.asked < self.total.min(self.answered + WINDOW) {
            let given = desk.command(RadioId(self.asked), self.command.clone());
            given.map_err(|error| error.to_string())?;
            self.asked += 1;
        }
        match *self.deadline.get_or_insert(desk.now + self.timeout) {
            _ if self.answered >= self.total => Ok(None),
            deadline if deadline <= desk.now => Err(format!("no answer in {:?}", self.timeout)),
            deadline => Ok(Some(deadline)),
        }
    }
}
