//! Runs a load on the radios' own loop, so that no queue between threads is in what it measures.

use std::collections::VecDeque;
use std::sync::mpsc::Sender;

use keyup_client::{Action, CallEvent, CallId, Command, Event, RadioId};
use keyup_reactor::{Time, TimerKey, Timers};

use super::call::Call;
use super::roll::Roll;
use crate::client::station::{Desk, Operator};
use crate::load::fleet::Fleet;
use crate::load::report::Tally;
use crate::load::{Args, CALLS_PER_TURN, Progress, Script, WRONG_FILE, Wake};

enum Phase {
    Registering(Roll),
    /// Since this time.
    Calling(Time),
    Unregistering(Roll),
    Done,
}

/// What comes of a phase's work.
enum Step {
    /// There is more at this time, or after an event.
    Wait(Option<Time>),
    Enter(Phase),
}

pub(super) struct Driver {
    fleet: Fleet,
    script: Script,
    time_limit: Time,
    phase: Phase,
    /// Each team's call, and the timer for its deadline.
    calls: Vec<Option<(Call, TimerKey)>>,
    /// The teams without one, the longest rested first.
    free: VecDeque<usize>,
    timers: Timers<usize>,
    tally: Tally,
    finished: Sender<Wake>,
}

impl Driver {
    pub(super) fn new(args: &Args, fleet: &Fleet, finished: Sender<Wake>) -> Self {
        Self {
            script: args.script(),
            time_limit: Time::ZERO + args.time_limit,
            phase: Phase::Registering(Roll::new(Command::Register, fleet.users(), args.timeout)),
            calls: (0..fleet.teams).map(|_| None).collect(),
            free: (0..fleet.teams).collect(),
            timers: Timers::default(),
            tally: Tally::new(args.calls(), args.rate),
            fleet: fleet.clone(),
            finished,
        }
    }

    pub(super) fn into_tally(self) -> Tally {
        self.tally
    }

    pub(super) fn progress(&self) -> Progress {
        let roll = match &self.phase {
            Phase::Registering(roll) => Some(("registering", roll.answered, roll.total)),
            Phase::Unregistering(roll) => Some(("de-registering", roll.answered, roll.total)),
            _ => None,
        };
        Progress::new(roll, self.fleet.teams - self.free.len(), &self.tally)
    }

    /// Ends the calls that are up, and starts no more.
    pub(super) fn interrupt(&mut self, desk: &mut Desk<'_>) {
        self.tally.halt("interrupted".into());
        for team in 0..self.fleet.teams {
            self.with_call(team, |call, _| call.fail("interrupted".into(), desk));
        }
    }

    /// Lets `work` change a team's call, and then sets its timer or books it.
    fn with_call<T>(
        &mut self,
        team: usize,
        work: impl FnOnce(&mut Call, &mut Tally) -> T,
    ) -> Option<T> {
        let (call, timer) = self.calls[team].as_mut()?;
        let before = call.deadline;
        let result = work(call, &mut self.tally);
        if call.is_over() {
            self.timers.cancel(*timer);
            self.calls[team].take()?.0.settle(&mut self.tally);
            self.free.push_back(team);
        } else if call.deadline != before {
            self.timers.cancel(*timer);
            *timer = self.timers.set(call.deadline, team);
        }
        Some(result)
    }

    fn call_event(&mut self, radio: RadioId, id: CallId, event: &CallEvent, desk: &mut Desk<'_>) {
        let team = radio.0 / self.fleet.team_size;
        let taken = self.with_call(team, |call, tally| {
            call.event((radio, id), event, tally, desk)
        });
        if taken != Some(true)
            && matches!(event, CallEvent::Incoming(_) | CallEvent::Established(_))
        {
            // The invitation to a call that has been given up.
            let _ = desk.command(radio, Command::In(id, Action::HangUp));
        }
    }

    /// Starts the calls that are due, and returns when the next is, if a team is free for it.
    fn start_calls(&mut self, since: Time, desk: &mut Desk<'_>) -> Option<Time> {
        for _ in 0..CALLS_PER_TURN {
            let (number, due) = (self.tally.started, since + self.tally.next_start()?);
            if due > desk.now {
                return Some(due);
            }
            let team = self.free.pop_front()?;
            let members = (
                RadioId(self.fleet.members(team).start),
                self.fleet.team_size,
            );
            let call = Call::start((number, self.script), members, self.fleet.dial(team), desk);
            let timer = self.timers.set(call.deadline, team);
            self.calls[team] = Some((call, timer));
            self.tally.start(desk.now.since(since));
            self.with_call(team, |_, _| ());
        }
        Some(desk.now)
    }

    /// Does the phase's work.
    fn advance(&mut self, desk: &mut Desk<'_>) -> Step {
        let timeout = self.script.timeout;
        let leave = |radios| Phase::Unregistering(Roll::new(Command::Unregister, radios, timeout));
        match &mut self.phase {
            Phase::Registering(roll) if self.tally.halted.is_some() => {
                Step::Enter(if roll.answered == 0 {
                    Phase::Done
                } else {
                    leave(roll.asked)
                })
            }
            Phase::Registering(roll) => match roll.advance(desk) {
                Ok(None) => {
                    self.tally.registering = desk.now.since(Time::ZERO);
                    Step::Enter(Phase::Calling(desk.now))
                }
                Ok(deadline) => Step::Wait(deadline),
                Err(cause) => {
                    self.tally.halt(format!(
                        "registration: {cause}; is the server running there?"
                    ));
                    Step::Enter(Phase::Done)
                }
            },
            &mut Phase::Calling(since) => {
                while let Some(team) = self.timers.pop_due(desk.now) {
                    self.with_call(team, |call, _| call.expire(desk));
                }
                let next = self.start_calls(since, desk);
                self.tally.calling = desk.now.since(since);
                match Time::earliest(next, self.timers.deadline()) {
                    _ if next.is_none() && self.free.len() == self.fleet.teams => {
                        Step::Enter(leave(self.fleet.users()))
                    }
                    deadline => Step::Wait(deadline),
                }
            }
            // A registration that is left behind expires, so a failure here spoils nothing.
            Phase::Unregistering(roll) => match roll.advance(desk) {
                Ok(None) | Err(_) => Step::Enter(Phase::Done),
                Ok(deadline) => Step::Wait(deadline),
            },
            Phase::Done => Step::Wait(None),
        }
    }
}

impl Operator for Driver {
    fn event(&mut self, radio: RadioId, event: Event, desk: &mut Desk<'_>) {
        match (event, &mut self.phase) {
            (Event::Call(id, event), _) => self.call_event(radio, id, &event, desk),
            (Event::Registered, Phase::Registering(roll)) => {
                roll.answer();
                self.tally.registered += 1;
            }
            (Event::Unregistered, Phase::Unregistering(roll)) => roll.answer(),
            (Event::RegistrationFailed(failure), Phase::Registering(_) | Phase::Calling(_)) => {
                let remedy = WRONG_FILE;
                self.tally.halt(format!(
                    "registration of user{}: {failure}; {remedy}",
                    radio.0
                ));
            }
            _ => {}
        }
    }

    fn tick(&mut self, desk: &mut Desk<'_>) -> Option<Time> {
        let limit = self.tally.heed(self.time_limit, desk.now);
        loop {
            match self.advance(desk) {
                Step::Wait(deadline) => return Time::earliest(deadline, limit),
                Step::Enter(next) => self.phase = next,
            }
            if matches!(self.phase, Phase::Done) {
                // The main thread has gone only if it is ending the process.
                let _ = self.finished.send(Wake::Finished);
            }
        }
    }
}
