//! Radios in teams. Each team has a call, in which all its members keep asking for the floor.

use std::net::SocketAddr;
use std::ops::Range;
use std::str::FromStr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use keyup_client::amr::Frame;
use keyup_client::{
    Access, Action, CallEvent, CallId, Client, Command, Dial, Ending, Event, Key, RadioId,
    RadioSettings, Settings, Transport,
};
use keyup_floor::participant::Notification;
use keyup_reactor::{
    Backend, BufferClass, Handler, Input, LoopId, LoopSpec, Mail, Outbox, Reactor, Socket, Time,
};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::{Network, Site, eventually};

const PASSWORD: &str = "a radio's password";
const FRAMES: Range<u64> = 0..5;
const BEAT: Duration = Duration::from_millis(20);
/// A user who gets no answer presses again after this long.
const IMPATIENCE: Duration = Duration::from_millis(300);

fn id<T: FromStr<Err: std::fmt::Debug>>(kind: &str, number: usize) -> T {
    format!("sip:{kind}-{number}@mcptt.example.org")
        .parse()
        .unwrap()
}

fn csk(user: usize) -> [u8; 16] {
    (user as u128 + 1).to_be_bytes()
}

/// The users, in teams: pairs make private calls, and larger ones are groups.
#[derive(Clone)]
pub(crate) struct Roll(pub(crate) Vec<Range<usize>>);

impl Roll {
    /// Every fourth team is a group of four.
    pub(crate) fn of(teams: usize) -> Self {
        let mut end = 0;
        let team = |at| {
            let start = end;
            end += if at % 4 == 3 { 4 } else { 2 };
            start..end
        };
        Self((0..teams).map(team).collect())
    }

    fn users(&self) -> impl Iterator<Item = (usize, usize)> {
        let teams = self.0.iter().enumerate();
        teams.flat_map(|(team, members)| members.clone().map(move |user| (team, user)))
    }

    fn group(&self, team: usize) -> Option<String> {
        (self.0[team].len() > 2).then(|| id("group", team))
    }

    /// Its part of a configuration.
    pub(super) fn tables(&self) -> String {
        let users = self.users().map(|(team, user)| {
            let (key, groups) = (
                u128::from_be_bytes(csk(user)),
                Vec::from_iter(self.group(team)),
            );
            format!(
                "[[user]]\nid = '{}'\npassword = {PASSWORD:?}\nimplicit_affiliations = {groups:?}
                allow = ['private-call', 'automatic-commencement', 'emergency-group-call']
                csk = {{ id = '20000001', key = '{key:032x}', rand = '{key:032x}' }}\n",
                id::<String>("user", user),
            )
        });
        let groups = self.0.iter().enumerate().filter_map(|(team, members)| {
            let members = Vec::from_iter(members.clone().map(|it| id::<String>("user", it)));
            Some(format!(
                "[[group]]\nid = '{}'\nmembers = {members:?}\n",
                self.group(team)?
            ))
        });
        users.chain(groups).collect()
    }
}

/// What has happened to one radio.
#[derive(Debug, Default, Clone)]
pub(crate) struct Diary {
    /// How often it has become registered. It refreshes only after half an hour.
    pub(crate) registrations: usize,
    /// Since when it is in its call.
    pub(crate) established: Option<Instant>,
    pub(crate) calls: usize,
    /// How its calls have ended.
    pub(crate) endings: Vec<Ending>,
    /// When it heard the first frame of each burst.
    pub(crate) heard: Vec<Instant>,
    /// From each grant to the end of the burst.
    pub(crate) bursts: Vec<Range<Instant>>,
}

#[derive(Default)]
struct Radio {
    user: usize,
    call: Option<CallId>,
    granted: Option<Instant>,
    press_at: Time,
}

/// The radios that reach the cluster by one address.
struct Crew {
    client: Client,
    radios: Vec<Radio>,
    diaries: Arc<Mutex<Vec<Diary>>>,
    rng: StdRng,
    beat: Time,
}

impl Crew {
    fn hear(&mut self, RadioId(at): RadioId, event: Event, now: Time) {
        let (radio, mut diaries) = (&mut self.radios[at], self.diaries.lock().unwrap());
        let diary = &mut diaries[radio.user];
        let mut soon = |within| now + Duration::from_millis(self.rng.random_range(within));
        let (call, event) = match event {
            Event::Registered => return diary.registrations += 1,
            Event::Call(call, event) => (call, event),
            _ => return,
        };
        let is_over = matches!(event, CallEvent::Spoken { .. } | CallEvent::Ended(_));
        if let Some(granted) = radio.granted.take_if(|_| is_over) {
            diary.bursts.push(granted..Instant::now());
            // The others get their turn first.
            radio.press_at = soon(150..250);
        }
        match event {
            CallEvent::Established(_) => {
                (radio.call, radio.press_at) = (Some(call), soon(0..200));
                (diary.established, diary.calls) = (Some(Instant::now()), diary.calls + 1);
            }
            CallEvent::Ended(ending) => {
                (radio.call, diary.established) = (None, None);
                diary.endings.push(ending);
            }
            CallEvent::Voice(voice) if voice.frame.number() == Some(FRAMES.start) => {
                diary.heard.push(Instant::now())
            }
            CallEvent::Floor(Notification::Granted { .. }) => radio.granted = Some(Instant::now()),
            CallEvent::Floor(Notification::Denied(_)) => radio.press_at = soon(40..140),
            _ => {}
        }
    }
}

impl Handler for Crew {
    type Message = (RadioId, Option<Command>);

    fn input(
        &mut self,
        input: Input<'_>,
        now: Time,
        out: &mut Outbox,
        _: &mut Mail<Self::Message>,
    ) {
        self.client.receive(input, now, out);
    }

    /// Without a command, the radio hangs up.
    fn message(
        &mut self,
        (radio, command): Self::Message,
        now: Time,
        out: &mut Outbox,
        _: &mut Mail<Self::Message>,
    ) {
        let hang_up = || Some(Command::In(self.radios[radio.0].call?, Action::HangUp));
        if let Some(command) = command.or_else(hang_up) {
            // A call may have ended meanwhile.
            let is_in_call = matches!(command, Command::In(..));
            let outcome = self.client.command(radio, command, now, out);
            assert!(outcome.is_ok() || is_in_call, "{outcome:?}");
        }
    }

    fn tick(&mut self, now: Time, out: &mut Outbox, _: &mut Mail<Self::Message>) -> Option<Time> {
        if self.beat <= now {
            self.beat = now + BEAT;
            for (at, radio) in self.radios.iter_mut().enumerate() {
                if let Some(call) = radio
                    .call
                    .filter(|_| radio.granted.is_none() && radio.press_at <= now)
                {
                    radio.press_at = now + IMPATIENCE;
                    for action in [
                        Action::Release,
                        Action::Talk(FRAMES.map(Frame::numbered).collect()),
                    ] {
                        // A call that has just ended takes none.
                        let _ =
                            self.client
                                .command(RadioId(at), Command::In(call, action), now, out);
                    }
                }
            }
        }
        let deadline = self.client.advance(now, out);
        while let Some((radio, event)) = self.client.next_event() {
            self.hear(radio, event, now);
        }
        Time::earliest(deadline, Some(self.beat))
    }
}

/// All radios of a [`Roll`]. The nth reaches the cluster by the nth entry, going round.
pub(crate) struct Radios {
    pub(crate) roll: Roll,
    reactor: Reactor<Crew>,
    entries: usize,
    diaries: Arc<Mutex<Vec<Diary>>>,
}

impl Radios {
    pub(crate) fn new(roll: &Roll, entries: &[SocketAddr]) -> Self {
        keyup_reactor::raise_descriptor_limit().unwrap();
        let (users, own) = (
            roll.users().count(),
            SocketAddr::from((Network::address(Network::RADIOS), 0)),
        );
        let diaries = Arc::new(Mutex::new(vec![Diary::default(); users]));
        let crew = |(first, &server): (usize, &SocketAddr)| {
            let users = (first..users).step_by(entries.len());
            let media = (0..2 * users.len()).map(|_| Socket::udp(own, BufferClass::Media).unwrap());
            let sockets = Vec::from_iter(
                [Socket::udp(own, BufferClass::Signalling).unwrap()]
                    .into_iter()
                    .chain(media),
            );
            let (psi, addresses) = (
                "sip:mcptt@mcptt.example.org".parse().unwrap(),
                sockets.iter().map(Socket::local_addr),
            );
            let settings = Settings::new(server, Transport::Udp, psi, addresses.collect()).unwrap();
            let mut client = Client::new(settings, StdRng::from_os_rng()).unwrap();
            let add = |user| {
                let access = match server == Site::core() {
                    true => Access::ASSERTED,
                    false => Access::digest(PASSWORD),
                };
                let mut radio = RadioSettings::new(id("user", user), id("user", user), access);
                radio.queueing = false;
                client
                    .add_radio(radio.protected(Key::new(0x2000_0001, csk(user), csk(user))))
                    .unwrap();
                Radio {
                    user,
                    ..Radio::default()
                }
            };
            let radios = users.map(add).collect();
            let (diaries, rng) = (diaries.clone(), StdRng::seed_from_u64(first as u64));
            let handler = Crew {
                client,
                radios,
                diaries,
                rng,
                beat: Time::ZERO,
            };
            LoopSpec {
                name: "radios".into(),
                cpu: None,
                sockets,
                handler,
            }
        };
        Self {
            reactor: Reactor::start(
                Backend::Auto,
                entries.iter().enumerate().map(crew).collect(),
            )
            .unwrap(),
            roll: roll.clone(),
            entries: entries.len(),
            diaries,
        }
    }

    fn tell(&self, user: usize, command: Option<Command>) {
        let (crew, radio) = (
            LoopId((user % self.entries) as u16),
            RadioId(user / self.entries),
        );
        self.reactor.remote().post(crew, (radio, command)).unwrap();
    }

    pub(crate) fn diaries(&self) -> MutexGuard<'_, Vec<Diary>> {
        self.diaries.lock().unwrap()
    }

    pub(crate) fn members(&self, teams: Range<usize>) -> Range<usize> {
        self.roll.0[teams.start].start..self.roll.0[teams.end - 1].end
    }

    pub(crate) fn all(&self) -> Range<usize> {
        0..self.roll.0.len()
    }

    #[track_caller]
    pub(crate) fn register(&self, teams: Range<usize>) {
        let members = self.members(teams);
        members
            .clone()
            .for_each(|user| self.tell(user, Some(Command::Register)));
        eventually("all register", || {
            self.diaries()[members.clone()]
                .iter()
                .all(|it| it.registrations > 0)
        });
    }

    pub(crate) fn dial(&self, team: usize) {
        self.dial_as(team, |dial| dial);
    }

    pub(crate) fn dial_as(&self, team: usize, adjust: impl FnOnce(Dial) -> Dial) {
        let caller = self.roll.0[team].start;
        let dial = match self.roll.group(team) {
            Some(group) => Dial::group(group.parse().unwrap()),
            None => Dial::private(id::<keyup_bodies::McpttId>("user", caller + 1)),
        };
        self.tell(caller, Some(adjust(dial).into()));
    }

    /// Leaves the last member alone in the call, which the server then ends.
    pub(crate) fn hang_up(&self, team: usize) {
        self.roll.0[team]
            .clone()
            .skip(1)
            .for_each(|user| self.tell(user, None));
    }

    pub(crate) fn hang_up_all(&self, team: usize) {
        self.roll.0[team]
            .clone()
            .for_each(|user| self.tell(user, None));
    }

    /// How long after `since` each member of a team had heard another, if they all have.
    pub(crate) fn talk_after(&self, team: usize, since: Instant) -> Option<Duration> {
        let diaries = &self.diaries()[self.roll.0[team].clone()];
        let first = |it: &Diary| Some(*it.heard.iter().find(|&&at| at > since)? - since);
        diaries
            .iter()
            .try_fold(Duration::ZERO, |latest, it| Some(latest.max(first(it)?)))
    }

    /// Waits until every member of `teams` has been granted the floor and has heard another.
    #[track_caller]
    pub(crate) fn await_talk(&self, teams: Range<usize>) {
        let (since, members) = (Instant::now(), self.members(teams));
        let talks = |it: &Diary| {
            it.heard.last() > Some(&since) && it.bursts.last().is_some_and(|it| it.start > since)
        };
        let silent = || Vec::from_iter(members.clone().filter(|&it| !talks(&self.diaries()[it])));
        while !silent().is_empty() {
            let endings = || {
                Vec::from_iter(
                    silent()
                        .into_iter()
                        .map(|it| (it, self.diaries()[it].endings.clone())),
                )
            };
            assert!(
                since.elapsed() < super::tool::PATIENCE / 2,
                "these are silent: {:?}",
                endings()
            );
            std::thread::sleep(BEAT);
        }
    }

    /// How often a member of a team was granted the floor while another had it.
    pub(crate) fn double_grants(&self, team: usize) -> usize {
        let diaries = &self.diaries()[self.roll.0[team].clone()];
        let mut bursts = Vec::from_iter(diaries.iter().flat_map(|it| &it.bursts));
        bursts.sort_by_key(|it| it.start);
        bursts
            .windows(2)
            .filter(|it| it[1].start < it[0].end)
            .count()
    }
}
