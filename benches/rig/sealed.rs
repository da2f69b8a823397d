//! Protected bodies for SIPp, which cannot encrypt or sign.
//!
//! Each caller's bodies are sealed beforehand. What all have in common goes into the scenario, and
//! the rest into the injection file, whose lines are too short for a whole body.

use keyup_bodies::{Bodies, Hop, KeyId, McpttInfo, Protection, SessionType, Target, Xpk};

use super::Result;

/// Where the XML parts of the plain scenario begin and end.
const FIRST_PART: &str = "--part\nContent-Type: application/vnd.3gpp.mcptt-info+xml";
const END: &str = "--part--";

/// No field of an injection file may hold a semicolon.
const DELIMITERS: [char; 4] = ['<', '>', '"', ';'];

/// The ID and the key of a user's CSK.
fn csk(user: u32) -> (u32, u128) {
    (2 << 28 | user, !u128::from(user))
}

/// What provisions a user's CSK.
pub(super) fn csk_line(user: u32) -> String {
    let (id, key) = csk(user);
    format!("csk = {{ id = \"{id:08x}\", key = \"{key:032x}\", rand = \"{user:032x}\" }}\n")
}

/// The XML parts of a call, with their signatures.
fn parts(caller: u32, callee: u32) -> Result<String> {
    let identity = |user| format!("sip:user{user}@mcptt.example.org");
    let bodies = Bodies {
        info: Some(McpttInfo {
            session_type: Some(SessionType::Private),
            ..McpttInfo::default()
        }),
        list: Some([Target::parse(&identity(callee))?].into_iter().collect()),
        ..Bodies::default()
    };
    let (id, key) = csk(caller);
    let key = Xpk::derive(KeyId::new(id), &key.to_be_bytes(), &identity(caller));
    let (hop, mut bytes) = (Hop::new(Protection::FULL, Some(&key)), Vec::new());
    bodies.seal(hop, &mut rand::rng(), &mut bytes)?;
    let text = String::from_utf8(bytes)?.replace("\r\n", "\n");
    let boundary = text.lines().next().unwrap_or_default();
    Ok(text.replace(boundary, "--part").trim_end().into())
}

/// The protected form of the caller's `scenario`, and for each call the fields from the third on.
pub(super) fn protect(
    scenario: &str,
    calls: impl Iterator<Item = (u32, u32)>,
) -> Result<(String, Vec<String>)> {
    let texts = calls.map(|(caller, callee)| parts(caller, callee));
    let texts = texts.collect::<Result<Vec<_>>>()?;
    let mut words: Vec<_> = (texts.iter())
        .map(|text| text.split_inclusive(DELIMITERS))
        .collect();
    let (mut common, mut fields, mut next) = (String::new(), vec![String::new(); texts.len()], 2);
    while let Some(column) = words
        .iter_mut()
        .map(Iterator::next)
        .collect::<Option<Vec<_>>>()
    {
        if column.iter().all(|word| *word == column[0]) {
            common += column[0];
            continue;
        }
        let delimiter = &column[0][column[0].len() - 1..];
        common += &format!("[field{next}]{delimiter}");
        next += 1;
        for (line, word) in fields.iter_mut().zip(column) {
            *line += &format!(";{}", &word[..word.len() - 1]);
        }
    }
    let range = scenario.find(FIRST_PART).zip(scenario.find(END));
    let (start, end) = range.ok_or("the caller's scenario has no XML parts")?;
    let (before, after) = (&scenario[..start], &scenario[end + END.len()..]);
    Ok((format!("{before}{common}{after}"), fields))
}
