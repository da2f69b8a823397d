//! Errors, as `{"error": text}`.

use axum::body::to_bytes;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_json::error::Category;

use super::{JSON, json};
use crate::{Fault, Refused};

/// Why a request has failed, and what to do.
#[derive(Debug, Serialize)]
pub(crate) struct Problem {
    #[serde(skip)]
    status: StatusCode,
    error: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    problems: Option<Value>,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, text: impl Into<String>) -> Self {
        Self {
            status,
            error: text.into(),
            problems: None,
        }
    }

    /// Its status and its text.
    pub(crate) fn into_parts(self) -> (u16, String) {
        (self.status.as_u16(), self.error)
    }

    /// Adds a list of what is wrong with each part of the request.
    pub(crate) fn with(self, problems: impl Serialize) -> Self {
        let problems = serde_json::to_value(problems).ok();
        Self { problems, ..self }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, json(&self)).into_response()
    }
}

impl From<Refused> for Problem {
    fn from(refused: Refused) -> Self {
        let edits = match refused {
            Refused::Store(text) => return Self::new(StatusCode::INSUFFICIENT_STORAGE, text),
            Refused::Edits(edits) => edits,
        };
        let status = match edits.first().map(|(fault, _)| fault) {
            Some(Fault::Missing) => StatusCode::NOT_FOUND,
            Some(Fault::Conflict) => StatusCode::CONFLICT,
            Some(Fault::Unexpected) => StatusCode::PRECONDITION_FAILED,
            Some(Fault::Invalid) | None => StatusCode::UNPROCESSABLE_ENTITY,
        };
        let remarks: Vec<_> = edits.into_iter().map(|(_, remark)| remark).collect();
        let text = match &remarks[..] {
            [only] => only.message.clone(),
            all => format!(
                "nothing was changed, because {} entries are refused",
                all.len()
            ),
        };
        Self::new(status, text).with(remarks)
    }
}

/// Reads a request's body.
pub(crate) fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Problem> {
    let text = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body);
    serde_json::from_slice(text).map_err(|error| {
        let text = match (error.classify(), error.to_string()) {
            // That would quote the value, which may be a misplaced secret.
            (Category::Data, text) if text.starts_with("invalid type") => {
                let wanted = text.rsplit_once(", expected ").map_or("", |it| it.1);
                format!("a value in the body has the wrong type; expected {wanted}")
            }
            (Category::Data, text) => format!("the body is not as this route takes it: {text}"),
            (_, text) => format!("the body is not JSON: {text}"),
        };
        Problem::new(StatusCode::BAD_REQUEST, text)
    })
}

/// Gives the errors that no route of ours has written the form of the others.
pub(super) async fn in_json(response: Response) -> Response {
    let is_json = response
        .headers()
        .get(CONTENT_TYPE)
        .is_some_and(|it| it == JSON);
    if response.status().as_u16() < 400 || is_json {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let body = to_bytes(body, 4096).await.unwrap_or_default();
    let text = match head.status {
        _ if !body.is_empty() => &*String::from_utf8_lossy(&body),
        StatusCode::NOT_FOUND => "there is no such route; percent-encode any ID in the path",
        StatusCode::METHOD_NOT_ALLOWED => "the route does not take this method; see Allow",
        status => status.canonical_reason().unwrap_or_default(),
    };
    let problem = Problem::new(head.status, text);
    head.headers.remove(CONTENT_TYPE);
    head.headers.remove(CONTENT_LENGTH);
    (head.headers, problem).into_response()
}
