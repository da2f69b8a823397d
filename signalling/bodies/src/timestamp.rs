//! A point in time, as XML Schema's `dateTime` writes it.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

const DAY: i64 = 86_400;
/// The days from 0001-01-01 to 1970-01-01.
const EPOCH: i64 = 719_162;
/// The years 1 to 9999, which have four digits.
const RANGE: RangeInclusive<i64> = -EPOCH * DAY..=253_402_300_799;

/// A time in UTC, to the second.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The time so many seconds after 1970 began, kept within the years 1 to 9999.
    pub fn from_unix(seconds: i64) -> Self {
        Self(seconds.clamp(*RANGE.start(), *RANGE.end()))
    }

    /// The seconds since 1970 began.
    pub const fn unix(self) -> i64 {
        self.0
    }

    /// Reads `YYYY-MM-DDThh:mm:ss`. A fraction is dropped, and a time without a zone is in UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let mut rest = text;
        let mut field = |digits, within, then| number(&mut rest, digits, within, then);
        let year = field(4, 1..=9999, "-")?;
        let month = field(2, 1..=12, "-")?;
        let day = field(2, 1..=month_length(year, month), "T")?;
        let hour = field(2, 0..=24, ":")?;
        let minute = field(2, 0..=59, ":")?;
        let second = field(2, 0..=60, "")?;
        if let Some(fraction) = rest.strip_prefix('.') {
            rest = fraction.trim_start_matches(|c: char| c.is_ascii_digit());
        }
        let in_year: i64 = (1..month).map(|month| month_length(year, month)).sum();
        let days = days_before(year) + in_year + day - 1 - EPOCH;
        let local = days * DAY + hour * 3600 + minute * 60 + second;
        Some(Self::from_unix(local - offset(rest)?))
    }
}

/// Takes a number of so many digits, and the separator after it, off `rest`.
fn number(rest: &mut &str, digits: usize, within: RangeInclusive<i64>, then: &str) -> Option<i64> {
    let (text, after) = rest.split_at_checked(digits)?;
    *rest = after.strip_prefix(then)?;
    let value = text.parse().ok()?;
    (!text.starts_with(['+', '-']) && within.contains(&value)).then_some(value)
}

/// The seconds by which `zone` is ahead of UTC.
fn offset(zone: &str) -> Option<i64> {
    let (sign, mut rest) = match zone.split_at_checked(1) {
        _ if matches!(zone, "" | "Z") => return Some(0),
        Some(("+", rest)) => (1, rest),
        Some(("-", rest)) => (-1, rest),
        _ => return None,
    };
    let minutes = number(&mut rest, 2, 0..=14, ":")? * 60 + number(&mut rest, 2, 0..=59, "")?;
    rest.is_empty().then_some(sign * minutes * 60)
}

fn days_before(year: i64) -> i64 {
    let past = year - 1;
    past * 365 + past / 4 - past / 100 + past / 400
}

fn month_length(year: i64, month: i64) -> i64 {
    match month {
        2 => days_before(year + 1) - days_before(year) - 365 + 28,
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (days, time) = (self.0.div_euclid(DAY) + EPOCH, self.0.rem_euclid(DAY));
        let mut year = days / 366 + 1;
        while days_before(year + 1) <= days {
            year += 1;
        }
        let (mut month, mut day) = (1, days - days_before(year) + 1);
        while day > month_length(year, month) {
            day -= month_length(year, month);
            month += 1;
        }
        let (hour, minute, second) = (time / 3600, time / 60 % 60, time % 60);
        write!(
            f,
            "{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}Z"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_times_are_read_and_written() {
        for (text, seconds) in [
            ("0001-01-01T00:00:00Z", -62_135_596_800),
            ("1970-01-01T00:00:00Z", 0),
            ("2000-02-29T23:59:59Z", 951_868_799),
            ("2106-02-07T06:28:15Z", 4_294_967_295),
            ("9999-12-31T23:59:59Z", 253_402_300_799),
        ] {
            assert_eq!(Timestamp::parse(text).map(Timestamp::unix), Some(seconds));
            assert_eq!(Timestamp::from_unix(seconds).to_string(), text);
        }
        assert_eq!(Timestamp::from_unix(i64::MAX).unix(), *RANGE.end());
    }

    #[test]
    fn zone_counts_and_fraction_does_not() {
        for time in [
            "02:00:00",
            "02:00:00.75Z",
            "03:30:00+01:30",
            "00:00:00.1-02:00",
        ] {
            let read = Timestamp::parse(&format!("1970-01-01T{time}"));
            assert_eq!(read, Some(Timestamp(7200)), "{time}");
        }
    }

    #[test]
    fn impossible_times_are_refused() {
        for text in [
            "",
            "2100-02-29T00:00:00Z",
            "2024-13-01T00:00:00Z",
            "2024-+1-01T00:00:00Z",
            "2024-01-01 00:00:00",
            "2024-01-01T00:00:00+1",
            "2024-01-01T00:00:00é",
            "2024-01-01T00:00:00Zx",
        ] {
            assert_eq!(Timestamp::parse(text), None, "{text}");
        }
    }

    #[test]
    fn times_across_the_range_read_back() {
        for time in RANGE.step_by(30_000_001).map(Timestamp) {
            assert_eq!(Timestamp::parse(&time.to_string()), Some(time));
        }
    }
}
