//! The table as a picture: how much of what each target allows keyup takes.

use std::fmt::{self, Write};

use crate::table::{Table, Target};

const LABELS: f64 = 400.0;
/// The length of a bar that just meets its target.
const UNIT: f64 = 190.0;
/// Bars are cut off at this many units.
const LONGEST: f64 = 2.5;
const TOP: f64 = 56.0;
const STEP: f64 = 26.0;

const HOLDS: &str = "#1f77b4";
const MISSES: &str = "#d95f02";

pub(crate) fn draw(table: &Table) -> Result<String, fmt::Error> {
    let (mut bars, mut y) = (String::new(), TOP);
    for row in &table.rows {
        let judged = row.judged();
        let (least, most) = judged.range();
        let shares = [judged.median(), least, most];
        let shares = match row.target {
            Target::AtMost(limit) => shares.map(|value| value / limit),
            Target::AtLeast(limit) => shares.map(|value| limit / value),
            Target::Never | Target::None => continue,
        };
        let [end, from, to] = shares.map(|share| LABELS + UNIT * share.clamp(0.0, LONGEST));
        let colour = if row.holds() == Some(true) {
            HOLDS
        } else {
            MISSES
        };
        let (label, figure) = (LABELS - 10.0, from.max(to).max(LABELS + UNIT) + 8.0);
        writeln!(
            bars,
            r##"<g transform="translate(0 {y})"><text x="{label}" y="13" text-anchor="end">{}</text><rect x="{LABELS}" width="{:.1}" height="17" fill="{colour}"/><path d="M{from:.1} 8.5H{to:.1}" stroke="#222"/><text x="{figure:.1}" y="13">{:.2}</text></g>"##,
            row.measure,
            end - LABELS,
            shares[0],
        )?;
        y += STEP;
    }
    let (width, height, target) = (LABELS + UNIT * LONGEST + 50.0, y + 6.0, LABELS + UNIT);
    Ok(format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" font-family="sans-serif" font-size="13" fill="#222">
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="22" font-weight="bold">The share of each target's allowance that keyup takes. Shorter is better; the line is the range of the rounds.</text>
{bars}<path d="M{target} 50V{y}" stroke="#222" stroke-dasharray="4 3"/><text x="{target}" y="45" text-anchor="middle">target</text>
</svg>
"##
    ))
}
