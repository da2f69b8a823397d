//! Listing, reading and ending calls.

use std::cmp::Reverse;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use keyup_control::watch::{CallId, CallQuery, CallView, Priority};
use keyup_reactor::Time;
use serde_json::{Value, json};

use super::questions::Question;
use crate::http::{self, Actor, Problem};
use crate::{App, Loops, Query};

/// In the order of the list.
const PRIORITIES: [Priority; 3] = [
    Priority::Emergency,
    Priority::ImminentPeril,
    Priority::Normal,
];

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/calls", get(list))
        .route("/calls/{id}", get(read).delete(end))
}

async fn list(State(app): State<Arc<App>>, query: Query) -> Result<Response, Problem> {
    let Query {
        after,
        search,
        limit,
    } = query;
    // One more than is shown tells whether there is another page.
    let question = Question::Calls {
        after,
        search,
        limit: limit + 1,
    };
    let mut survey = app.loops.survey(question).await?;
    let (mut items, total) = (survey.items("priority", "id"), survey.sum("total"));
    let next = (items.len() > limit).then(|| cursor(&items[limit - 1]));
    items.truncate(limit);
    let page = json!({ "items": items, "next": next, "total": total });
    Ok(http::json(&survey.qualify(page)))
}

/// The first `limit` calls of this node.
pub(super) async fn page(
    loops: &Loops,
    after: Option<String>,
    search: Option<String>,
    limit: usize,
) -> Result<Value, Problem> {
    let after = after.as_deref().map(place).transpose()?;
    let (mut views, mut total) = (Vec::new(), 0);
    for &home in loops.topology.signalling() {
        let search = search.clone();
        let mut query = CallQuery {
            after,
            search,
            limit,
        };
        loop {
            let asked = query.clone();
            let answer = loops.ask(home, move |it| (it.calls(&asked), it.readings().calls));
            let ((found, rest), calls) = answer.await?;
            (query.limit, query.after) = (query.limit - found.len(), rest);
            views.extend(found);
            if rest.is_none() {
                total += calls;
                break;
            }
        }
    }
    views.sort_by_key(|view| (Reverse(view.priority), view.call.id));
    let clock = loops.clock();
    let items = views.iter().take(limit).map(|it| shown(it, clock));
    Ok(json!({ "items": Value::from_iter(items), "total": total }))
}

async fn read(State(app): State<Arc<App>>, Path(id): Path<String>) -> Result<Response, Problem> {
    Ok(http::json(&app.loops.ask_owner(Question::Call(id)).await?))
}

pub(super) async fn one(loops: &Loops, id: CallId) -> Result<Value, Problem> {
    let found = loops.ask(loops.topology.home_of_call(id), move |it| it.call(id));
    let (view, members) = found.await?.ok_or_else(|| no_call(id))?;
    let mut call = shown(&view, loops.clock());
    call["members"] = json!(members);
    Ok(call)
}

async fn end(
    State(app): State<Arc<App>>,
    Path(id): Path<String>,
    Actor(actor): Actor,
) -> Result<StatusCode, Problem> {
    let id = call_id(&id)?;
    // A task of its own, so that an asker who hangs up cannot leave the audit log without its line.
    let ended = tokio::spawn(async move {
        app.loops
            .ask_owner(Question::EndCall(id.to_string()))
            .await?;
        app.audit(actor, "call.end", id.to_string()).await;
        Ok(StatusCode::NO_CONTENT)
    });
    ended.await.unwrap_or_else(|_| Err(no_call(id)))
}

pub(super) async fn release(loops: &Loops, id: CallId) -> Result<Value, Problem> {
    let has_ended = loops.ask(loops.topology.home_of_call(id), move |it| it.end_call(id));
    (has_ended.await?.then_some(Value::Null)).ok_or_else(|| no_call(id))
}

pub(super) fn call_id(text: &str) -> Result<CallId, Problem> {
    let text = text.trim().parse();
    text.map_err(|cause| Problem::new(StatusCode::NOT_FOUND, format!("no such call; {cause}")))
}

pub(super) fn no_call(id: CallId) -> Problem {
    let text = format!("no call has the ID {id}; it may have ended");
    Problem::new(StatusCode::NOT_FOUND, text)
}

fn shown(view: &CallView, clock: impl Fn(Time) -> u64) -> Value {
    let call = &view.call;
    let (started, answered) = call.times(clock);
    json!({
        "id": call.id.to_string(),
        "kind": call.kind.as_str(),
        "priority": view.priority,
        "caller": call.caller,
        "callee": call.callee,
        "group": call.group,
        "participants": view.participants,
        "talkers": view.talkers.iter().map(|it| &**it).collect::<Vec<_>>(),
        "bursts": call.bursts,
        "started_at": started,
        "answered_at": answered,
    })
}

/// The place of a priority in [`PRIORITIES`].
pub(super) fn rank(priority: &Value) -> usize {
    PRIORITIES
        .iter()
        .take_while(|&it| json!(it) != *priority)
        .count()
}

fn cursor(call: &Value) -> String {
    format!(
        "{}-{}",
        rank(&call["priority"]),
        call["id"].as_str().unwrap_or_default()
    )
}

fn place(cursor: &str) -> Result<(Priority, CallId), Problem> {
    let read = || {
        let (rank, id) = cursor.split_once('-')?;
        Some((
            *PRIORITIES.get(rank.parse::<usize>().ok()?)?,
            id.parse().ok()?,
        ))
    };
    let text = "`after`: give the `next` of the page before";
    read().ok_or_else(|| Problem::new(StatusCode::BAD_REQUEST, text))
}
