//! `/healthz` and `/readyz`.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;

use crate::App;
use crate::http::Problem;

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/healthz", get(alive))
        .route("/readyz", get(ready))
}

/// Every loop answers.
async fn alive(State(app): State<Arc<App>>) -> Result<&'static str, Problem> {
    app.loops.ask_all(|_| ()).await.map(|_| "ok\n")
}

/// An overloaded server is ready: it takes as many calls as it can, and every emergency.
async fn ready(State(app): State<Arc<App>>) -> Result<&'static str, Problem> {
    if !app.is_ready() {
        let text = match app.health.is_ready() {
            true => "this node reaches neither NATS nor all other nodes, so it has stopped serving",
            false => "the server is starting or draining",
        };
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, text));
    }
    alive(State(app)).await
}
