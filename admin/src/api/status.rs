//! How the server, a user, a group or an alias stands now.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use keyup_bodies::{FunctionalAlias, GroupId, McpttId};
use keyup_control::watch::Readings;
use keyup_reactor::Time;
use serde_json::{Value, json};

use super::questions::Question;
use super::{MAX_LIMIT, identity, not_found};
use crate::http::{self, Problem, blocking};
use crate::{App, Kind, Loops};

type Answer = Result<Response, Problem>;

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/status", get(server))
        .route("/cluster", get(cluster))
        .route("/emergencies", get(emergencies))
        .route("/users/{id}/status", get(user))
        .route("/groups/{id}/status", get(group))
        .route("/aliases/{id}/status", get(alias))
}

async fn server(State(app): State<Arc<App>>) -> Answer {
    let (survey, clock) = (app.loops.survey(Question::Totals).await?, app.loops.clock());
    let status = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "started_at": clock(Time::ZERO),
        "now": clock(app.loops.remote.now()),
        "ready": app.is_ready(),
        "overloaded": survey.answers.iter().any(|it| it["overloaded"] == true),
        "calls": survey.sum("calls"),
        "users": app.provisioning.count(Kind::User),
        "groups": app.provisioning.count(Kind::Group),
        "devices": survey.sum("devices"),
        "affiliations": survey.sum("affiliations"),
        "history": app.history.seconds(),
    });
    Ok(http::json(&survey.qualify(status)))
}

pub(super) async fn totals(loops: &Loops) -> Result<Value, Problem> {
    let readings = loops.ask_all(|it| it.readings()).await?;
    let sum = |figure: fn(&Readings) -> usize| readings.iter().map(figure).sum::<usize>();
    Ok(json!({
        "overloaded": readings.iter().any(|it| it.is_overloaded),
        "calls": sum(|it| it.calls),
        "devices": sum(|it| it.devices),
        "affiliations": sum(|it| it.affiliations),
    }))
}

async fn cluster(State(app): State<Arc<App>>) -> Answer {
    let text = "this server is no node of a cluster; its configuration has no [cluster]";
    let peers = (app.loops.peers.as_ref()).ok_or(Problem::new(StatusCode::NOT_FOUND, text))?;
    Ok(http::json(&peers.status()))
}

async fn emergencies(State(app): State<Arc<App>>) -> Answer {
    let mut survey = app.loops.survey(Question::Emergencies).await?;
    let items = survey.items("state", "group");
    Ok(http::json(&survey.qualify(json!({ "items": items }))))
}

pub(super) async fn alarmed(loops: &Loops) -> Result<Value, Problem> {
    let groups = loops.ask_all(|it| it.emergencies(MAX_LIMIT)).await?;
    let items = groups.into_iter().flatten().map(|group| {
        let call = group.call.map(|id| id.to_string());
        json!({ "group": group.id, "state": group.priority, "alerts": group.alerts, "call": call })
    });
    Ok(json!({ "items": Value::from_iter(items) }))
}

async fn user(State(app): State<Arc<App>>, Path(id): Path<String>) -> Answer {
    let id: McpttId = identity(&id)?;
    let mut user = app.loops.ask_owner(Question::User(id.clone())).await?;
    let groups = blocking(move || app.provisioning.groups_of(&id)).await;
    user["groups"] = groups.iter().map(|it| it.id.as_str()).collect();
    Ok(http::json(&user))
}

pub(super) async fn of_user(loops: &Loops, id: McpttId) -> Result<Value, Problem> {
    let (home, asked) = (loops.topology.home_of(id.as_str()), id.clone());
    let view = loops.ask(home, move |it| it.user(&asked)).await?;
    let (view, clock) = (view.ok_or_else(|| not_found("user", &id))?, loops.clock());
    let devices = view.devices.iter().map(|it| {
        let expires = it.expires.map(clock);
        json!({ "contact": it.contact, "expires_at": expires, "authorised": it.is_authorised })
    });
    Ok(json!({
        "id": id,
        "devices": Value::from_iter(devices),
        "affiliations": view.affiliations,
        "aliases": view.aliases,
    }))
}

async fn group(State(app): State<Arc<App>>, Path(id): Path<String>) -> Answer {
    let question = Question::Group(identity(&id)?);
    Ok(http::json(&app.loops.ask_owner(question).await?))
}

pub(super) async fn of_group(loops: &Loops, id: GroupId) -> Result<Value, Problem> {
    let (home, asked) = (loops.topology.home_of(id.as_str()), id.clone());
    let found = loops.ask(home, move |it| {
        Some((it.group(&asked)?, it.timeline(&asked)))
    });
    let (group, timeline) = found.await?.ok_or_else(|| not_found("group", &id))?;
    let clock = loops.clock();
    let timeline = timeline.iter().map(|it| {
        let (started, ended) = (clock(it.started), it.ended.map(clock));
        json!({ "talker": &*it.talker, "started_at": started, "ended_at": ended })
    });
    Ok(json!({
        "id": id,
        "affiliated": group.affiliated,
        "state": group.priority,
        "alerts": group.alerts,
        "call": group.call.map(|id| id.to_string()),
        "timeline": Value::from_iter(timeline),
    }))
}

/// An alias needs no entry of its own, so any ID has a status.
async fn alias(State(app): State<Arc<App>>, Path(id): Path<String>) -> Answer {
    let question = Question::Alias(identity(&id)?);
    Ok(http::json(&app.loops.ask_owner(question).await?))
}

pub(super) async fn of_alias(loops: &Loops, id: FunctionalAlias) -> Result<Value, Problem> {
    let (home, asked) = (loops.topology.home_of(id.as_str()), id.clone());
    let users = loops.ask(home, move |it| it.holders(&asked)).await?;
    Ok(json!({ "id": id, "users": users }))
}
