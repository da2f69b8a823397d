//! The routes of the API, which docs/api.md describes.

pub(crate) mod calls;
pub(crate) mod entries;
pub(crate) mod probes;
mod questions;
pub(crate) mod status;
pub(crate) mod traces;
pub(crate) mod upkeep;

use std::str::FromStr;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use keyup_bodies::InvalidIdentity;
use serde::Deserialize;

use crate::Query;
use crate::http::Problem;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

/// The parameters of a list.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Paging {
    limit: Option<usize>,
    after: Option<String>,
    search: Option<String>,
}

impl<S: Sync> FromRequestParts<S> for Query {
    type Rejection = axum::response::Response;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        use axum::response::IntoResponse;
        let refuse = |text| Problem::new(StatusCode::BAD_REQUEST, text).into_response();
        let paging = axum::extract::Query::<Paging>::try_from_uri(&parts.uri);
        let paging = paging.map_err(|cause| refuse(cause.body_text()))?.0;
        match paging.limit.unwrap_or(DEFAULT_LIMIT) {
            0 => Err(refuse(format!(
                "`limit`: write a number from 1 to {MAX_LIMIT}"
            ))),
            limit => Ok(Self {
                after: paging.after.filter(|it| !it.is_empty()),
                search: (paging.search.map(|it| it.trim().to_owned())).filter(|it| !it.is_empty()),
                limit: limit.min(MAX_LIMIT),
            }),
        }
    }
}

/// Reads the ID in a path or a body.
fn identity<T: FromStr<Err = InvalidIdentity>>(text: &str) -> Result<T, Problem> {
    text.trim().parse().map_err(|cause| {
        let text = format!("the ID is not valid: {cause}; write one such as sip:alice@example.org");
        Problem::new(StatusCode::BAD_REQUEST, text)
    })
}

fn not_found(what: impl std::fmt::Display, id: impl std::fmt::Display) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, format!("no {what} has the ID {id}"))
}
