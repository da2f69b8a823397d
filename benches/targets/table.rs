//! The rows that have been measured, and whether they hold.

use std::fmt;

use crate::rig::median;

/// A figure from each round.
#[derive(Clone)]
pub(crate) struct Series(Vec<f64>);

impl<T: Into<f64>> FromIterator<T> for Series {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self(values.into_iter().map(Into::into).collect())
    }
}

impl Series {
    pub(crate) fn of<T>(rounds: &[T], figure: impl Fn(&T) -> f64) -> Self {
        rounds.iter().map(figure).collect()
    }

    pub(crate) fn median(&self) -> f64 {
        median(self.0.iter().copied())
    }

    pub(crate) fn range(&self) -> (f64, f64) {
        let values = || self.0.iter().copied();
        (
            values().fold(f64::INFINITY, f64::min),
            values().fold(f64::NEG_INFINITY, f64::max),
        )
    }

    fn with_unit(&self, unit: &str) -> String {
        let (least, most) = self.range();
        let [median, least, most] = [self.median(), least, most].map(rounded);
        format!("{median}{unit} ({least} to {most})")
    }
}

/// To three digits, or to a whole number.
fn rounded(value: f64) -> String {
    let decimals = match value.abs() {
        100.0.. | 0.0 => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

#[derive(Clone, Copy)]
pub(crate) enum Target {
    /// For the median of the rounds.
    AtMost(f64),
    AtLeast(f64),
    /// Zero in every round.
    Never,
    /// The figure is for information.
    None,
}

pub(crate) struct Row {
    pub(crate) measure: &'static str,
    unit: &'static str,
    own: Series,
    peer: Option<(&'static str, Series)>,
    pub(crate) target: Target,
}

impl Row {
    /// What the target is for: the ratio to the peer in each round, if there is one.
    pub(crate) fn judged(&self) -> Series {
        match &self.peer {
            Some((_, peer)) => (self.own.0.iter().zip(&peer.0))
                .map(|(a, b)| a / b)
                .collect(),
            None => self.own.clone(),
        }
    }

    pub(crate) fn holds(&self) -> Option<bool> {
        let judged = self.judged();
        match self.target {
            Target::AtMost(most) => Some(judged.median() <= most),
            Target::AtLeast(least) => Some(judged.median() >= least),
            Target::Never => Some(judged.range() == (0.0, 0.0)),
            Target::None => None,
        }
    }

    /// Judges the ratio to a peer's figures.
    pub(crate) fn against(&mut self, peer: &'static str, figures: Series) {
        self.peer = Some((peer, figures));
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (peer, ratio, unit) = match &self.peer {
            Some((name, figures)) => (
                format!("{name}: {}", figures.with_unit(self.unit)),
                self.judged().with_unit(""),
                "",
            ),
            None => (String::new(), String::new(), self.unit),
        };
        let target = match self.target {
            Target::AtMost(most) => format!("≤ {most}{unit}"),
            Target::AtLeast(least) => format!("≥ {least}{unit}"),
            Target::Never => "0".into(),
            Target::None => String::new(),
        };
        let verdict = self
            .holds()
            .map_or("", |it| if it { "yes" } else { "**no**" });
        let (measure, own) = (self.measure, self.own.with_unit(self.unit));
        write!(
            f,
            "| {measure} | {own} | {peer} | {ratio} | {target} | {verdict} |"
        )
    }
}

#[derive(Default)]
pub(crate) struct Table {
    pub(crate) rows: Vec<Row>,
}

impl Table {
    pub(crate) fn add(
        &mut self,
        measure: &'static str,
        (own, unit): (Series, &'static str),
        target: Target,
    ) -> &mut Row {
        let place = self.rows.len();
        self.rows.push(Row {
            measure,
            unit,
            own,
            peer: None,
            target,
        });
        &mut self.rows[place]
    }

    pub(crate) fn missed(&self) -> Vec<String> {
        let missed = self.rows.iter().filter(|row| row.holds() == Some(false));
        missed.map(|row| row.measure.into()).collect()
    }
}

/// As Markdown.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "| Median (range) | keyup | Peer | Ratio | Target | Holds |"
        )?;
        writeln!(f, "| --- | --- | --- | --- | --- | --- |")?;
        self.rows.iter().try_for_each(|row| writeln!(f, "{row}"))
    }
}
