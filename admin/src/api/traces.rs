//! Starting, stopping and fetching traces.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use serde::Deserialize;
use serde_json::{Value, json};

use super::calls::{call_id, no_call};
use super::{identity, not_found};
use crate::App;
use crate::http::{self, Actor, Problem};
use crate::trace::{Recording, Subject};

const DEFAULT_SECONDS: u64 = 300;
const MAX_SECONDS: u64 = 86_400;

type Answer<T = Response> = Result<T, Problem>;

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/traces", get(list).post(start))
        .route("/traces/{id}", get(read).delete(delete))
        .route("/traces/{id}/stop", post(stop))
        .route("/traces/{id}/pcap", get(pcap))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Order {
    user: Option<String>,
    call: Option<String>,
    seconds: Option<u64>,
    #[serde(default)]
    hep: bool,
}

async fn start(State(app): State<Arc<App>>, Actor(actor): Actor, body: Bytes) -> Answer {
    let order: Order = http::parse(&body)?;
    let invalid = |text: &str| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, text);
    let subject = match (&order.user, &order.call) {
        (Some(user), None) => Subject::User(identity(user)?),
        (None, Some(call)) => Subject::Call(call_id(call)?),
        _ => return Err(invalid("name either a `user` or a `call`")),
    };
    let seconds @ 1..=MAX_SECONDS = order.seconds.unwrap_or(DEFAULT_SECONDS) else {
        return Err(invalid(&format!(
            "`seconds`: write a number from 1 to {MAX_SECONDS}"
        )));
    };
    let view = app.loops.peers.as_ref().map(|it| it.view());
    let owner = view.and_then(|view| match &subject {
        Subject::User(user) => view.node_of(user.as_str()),
        Subject::Call(call) => view.node_of_call(*call),
    });
    if let Some(node) = owner.filter(|&it| it != app.loops.node()) {
        let text = format!(
            "the node {} has {subject}; start the trace there",
            app.loops.name_of(node)
        );
        return Err(Problem::new(StatusCode::CONFLICT, text));
    }
    let recording = (app.traces).open(subject.clone(), Duration::from_secs(seconds), order.hep)?;
    let (trace, topology) = (recording.clone(), &app.loops.topology);
    let attached = match subject.clone() {
        Subject::User(user) => {
            let (home, missing) = (topology.home_of(user.as_str()), not_found("user", &user));
            let found = app
                .loops
                .ask(home, move |it| it.trace_user(&user, trace))
                .await;
            found.and_then(|found| found.then_some(()).ok_or(missing))
        }
        Subject::Call(call) => {
            let home = topology.home_of_call(call);
            let found = app
                .loops
                .ask(home, move |it| it.trace_call(call, trace))
                .await;
            found.and_then(|found| found.then_some(()).ok_or(no_call(call)))
        }
    };
    attached.inspect_err(|_| app.traces.remove(&recording))?;
    app.audit(actor, "trace.start", subject.to_string()).await;
    Ok((StatusCode::CREATED, http::json(&recording.summary())).into_response())
}

async fn list(State(app): State<Arc<App>>) -> Response {
    let items: Value = app.traces.all().iter().map(|it| it.summary()).collect();
    http::json(&json!({ "items": items }))
}

async fn read(State(app): State<Arc<App>>, Path(id): Path<String>) -> Answer {
    Ok(http::json(&find(&app, &id)?.summary()))
}

async fn stop(State(app): State<Arc<App>>, Path(id): Path<String>) -> Answer {
    let recording = find(&app, &id)?;
    recording.stop();
    Ok(http::json(&recording.summary()))
}

async fn delete(State(app): State<Arc<App>>, Path(id): Path<String>) -> Answer<StatusCode> {
    app.traces.remove(&*find(&app, &id)?);
    Ok(StatusCode::NO_CONTENT)
}

async fn pcap(State(app): State<Arc<App>>, Path(id): Path<String>) -> Answer {
    let recording = find(&app, &id)?;
    let name = format!("attachment; filename=\"keyup-trace-{}.pcap\"", recording.id);
    let kind = "application/vnd.tcpdump.pcap".to_owned();
    Ok((
        [(CONTENT_TYPE, kind), (CONTENT_DISPOSITION, name)],
        recording.pcap(),
    )
        .into_response())
}

fn find(app: &App, id: &str) -> Answer<Arc<Recording>> {
    let mut all = app.traces.all().into_iter();
    let found = all.find(|recording| id.parse() == Ok(recording.id));
    found.ok_or_else(|| not_found("trace", id.escape_debug()))
}
