//! `kill -9` of one node of three, while calls talk and new ones begin.

use std::thread;
use std::time::{Duration, Instant};

use crate::faults::{Radios, Roll, Site};
use crate::{Options, Result, faults, spread};

const TEAMS: usize = 200;
/// Calls begin one after the other until the kill, so that they are of all ages.
const APART: Duration = Duration::from_millis(20);
const OLD_ENOUGH: Duration = Duration::from_secs(1);
/// What was on its way at the kill has arrived by then.
const IN_FLIGHT: Duration = Duration::from_millis(200);
const WATCHED: Duration = Duration::from_secs(5);
const MAX_SECONDS: f64 = 3.0;
const MIN_SHARE: f64 = 99.0;

struct Sample {
    /// Of the calls that were old enough, the percentage that are up and talk.
    up: f64,
    /// Seconds until every member of the last of those has heard another again.
    slowest: f64,
}

pub(crate) fn measure(options: &Options) -> Result<Vec<String>> {
    let (binary, mut missed) = (options.keyup.program()?, Vec::new());
    for (has_core, path) in [(false, "on a surviving path"), (true, "behind a SIP core")] {
        let (binary, roll) = (binary.clone(), Roll::of(TEAMS));
        let mut site = Site::start(faults::Options {
            binary,
            roll,
            has_core,
            cluster: "",
        });
        // The core probes each second.
        thread::sleep(Duration::from_secs(2));
        let radios = Radios::new(
            &site.options.roll,
            &[if has_core { Site::core() } else { Site::sip(0) }],
        );
        (0..TEAMS)
            .step_by(20)
            .for_each(|first| radios.register(first..first + 20));
        let samples = Vec::from_iter(
            (0..options.rounds as usize).map(|at| round(&mut site, &radios, 1 + at % 2)),
        );
        let [slowest, up] = [|it: &Sample| it.slowest, |it: &Sample| it.up]
            .map(|figure| Vec::from_iter(samples.iter().map(figure)));
        println!(
            "Radios {path}: talk is back in {} s, and {}% of calls are up",
            spread(&slowest, 2),
            spread(&up, 1)
        );
        if slowest.iter().any(|&it| it > MAX_SECONDS) || up.iter().any(|&it| it < MIN_SHARE) {
            missed.push(format!(
                "{path}, a round took over {MAX_SECONDS} s or kept under {MIN_SHARE}% of calls"
            ));
        }
    }
    Ok(missed)
}

fn round(site: &mut Site, radios: &Radios, victim: usize) -> Sample {
    for team in radios.all() {
        radios.dial(team);
        thread::sleep(APART);
    }
    let (before, killed) = (radios.diaries().clone(), Instant::now());
    site.kill_node(victim);
    thread::sleep(WATCHED);
    let (after, members) = (radios.diaries().clone(), |team: &usize| {
        radios.roll.0[*team].clone()
    });
    let is_old = |user: usize| {
        before[user]
            .established
            .is_some_and(|it| it + OLD_ENOUGH <= killed)
    };
    let old = Vec::from_iter(radios.all().filter(|team| members(team).all(is_old)));
    let is_up = |team: &&usize| {
        members(team).all(|user| after[user].established == before[user].established)
    };
    let talk = |&team| {
        radios
            .talk_after(team, killed + IN_FLIGHT)
            .map(|it| it + IN_FLIGHT)
    };
    let delays = Vec::from_iter(
        old.iter()
            .filter(is_up)
            .filter_map(talk)
            .map(|it| it.as_secs_f64()),
    );
    let sample = Sample {
        up: 100.0 * delays.len() as f64 / old.len() as f64,
        slowest: delays.iter().copied().fold(0.0, f64::max),
    };
    let interrupted = delays.iter().filter(|&&it| it > 1.0).count();
    println!(
        "  {} of {} old calls talk, {interrupted} after over a second, the last after {:.2} s",
        delays.len(),
        old.len(),
        sample.slowest
    );

    site.start_node(victim);
    site.await_members(&[0, 1, 2]);
    faults::eventually("all calls end", || {
        radios.all().for_each(|team| radios.hang_up_all(team));
        radios.diaries().iter().all(|it| it.established.is_none())
            && Site::get(0, "status")["calls"] == 0
    });
    sample
}
