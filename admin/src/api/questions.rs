//! What the routes ask about calls, users and groups, of this node's loops or of another's.

use axum::http::StatusCode;
use keyup_bodies::{FunctionalAlias, GroupId, McpttId};
use keyup_control::cluster::View;
use keyup_reactor::NodeId;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{calls, status};
use crate::Loops;
use crate::http::{Problem, blocking};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Question {
    Totals,
    Emergencies,
    User(McpttId),
    Group(GroupId),
    Alias(FunctionalAlias),
    Calls {
        after: Option<String>,
        search: Option<String>,
        limit: usize,
    },
    Call(String),
    EndCall(String),
}

impl Question {
    /// The node that knows the answer, if one alone does.
    fn node(&self, view: &View) -> Option<NodeId> {
        match self {
            Self::User(id) => view.node_of(id.as_str()),
            Self::Group(id) => view.node_of(id.as_str()),
            Self::Alias(id) => view.node_of(id.as_str()),
            Self::Call(id) | Self::EndCall(id) => view.node_of_call(calls::call_id(id).ok()?),
            Self::Totals | Self::Emergencies | Self::Calls { .. } => None,
        }
    }
}

/// The answers of all nodes, and the names of those that gave none.
pub(crate) struct Survey {
    pub(crate) answers: Vec<Value>,
    silent: Vec<String>,
}

impl Survey {
    pub(crate) fn sum(&self, key: &str) -> u64 {
        self.answers.iter().filter_map(|it| it[key].as_u64()).sum()
    }

    /// The `items` of all answers: emergencies first by the key `priority`, and then in the order of
    /// the key `id`.
    pub(crate) fn items(&mut self, priority: &str, id: &str) -> Vec<Value> {
        let lists = self
            .answers
            .iter_mut()
            .filter_map(|it| it["items"].as_array_mut());
        let mut items: Vec<_> = lists.flat_map(std::mem::take).collect();
        items.sort_by_cached_key(|it| {
            (
                calls::rank(&it[priority]),
                it[id].as_str().map(str::to_owned),
            )
        });
        items
    }

    /// Says in `result` which nodes it leaves out.
    pub(crate) fn qualify(self, mut result: Value) -> Value {
        if !self.silent.is_empty() {
            result["silent_nodes"] = self.silent.into();
        }
        result
    }
}

impl Loops {
    /// Answers what another node's API has [asked](crate::Peers::ask).
    pub async fn answer(&self, question: &[u8]) -> Vec<u8> {
        let answer = match serde_json::from_slice(question) {
            Ok(question) => self.answer_here(question).await,
            Err(_) => Err(Problem::new(
                StatusCode::BAD_GATEWAY,
                "the node that has this runs another version of keyup",
            )),
        };
        serde_json::to_vec(&answer.map_err(Problem::into_parts)).expect("every key is text")
    }

    async fn answer_here(&self, question: Question) -> Result<Value, Problem> {
        match question {
            Question::Totals => status::totals(self).await,
            Question::Emergencies => status::alarmed(self).await,
            Question::User(id) => status::of_user(self, id).await,
            Question::Group(id) => status::of_group(self, id).await,
            Question::Alias(id) => status::of_alias(self, id).await,
            Question::Calls {
                after,
                search,
                limit,
            } => calls::page(self, after, search, limit).await,
            Question::Call(id) => calls::one(self, calls::call_id(&id)?).await,
            Question::EndCall(id) => calls::release(self, calls::call_id(&id)?).await,
        }
    }

    pub(crate) fn node(&self) -> NodeId {
        self.topology.signalling()[0].node()
    }

    pub(crate) fn name_of(&self, node: NodeId) -> String {
        let nodes = self.peers.iter().flat_map(|it| it.status().nodes);
        (nodes.into_iter().find(|it| it.id == node)).map_or_else(|| node.to_string(), |it| it.name)
    }

    async fn ask_node(&self, node: NodeId, question: Question) -> Result<Value, Problem> {
        let Some(peers) = self.peers.clone().filter(|_| node != self.node()) else {
            return self.answer_here(question).await;
        };
        let question = serde_json::to_vec(&question).expect("every key is text");
        let answer = blocking(move || peers.ask(node, &question)).await;
        let answer = answer.and_then(|it| serde_json::from_slice(&it).map_err(|it| it.to_string()));
        let answer: Result<Value, (u16, String)> = answer.map_err(|cause| {
            let text = format!(
                "the node {} has this and cannot be asked, so use its own API: {cause}",
                self.name_of(node)
            );
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, text)
        })?;
        answer.map_err(|(status, text)| {
            Problem::new(status.try_into().unwrap_or(StatusCode::BAD_GATEWAY), text)
        })
    }

    /// The answer of the node that has what `question` is about.
    pub(crate) async fn ask_owner(&self, question: Question) -> Result<Value, Problem> {
        let owner = self.peers.as_ref().and_then(|it| question.node(&it.view()));
        self.ask_node(owner.unwrap_or(self.node()), question).await
    }

    /// The answer of each node. It fails only if this one's does.
    pub(crate) async fn survey(&self, question: Question) -> Result<Survey, Problem> {
        let view = self.peers.as_ref().map(|it| it.view()).unwrap_or_default();
        let ask = |&node: &NodeId| {
            let (loops, question) = (self.clone(), question.clone());
            (
                node,
                tokio::spawn(async move { loops.ask_node(node, question).await }),
            )
        };
        let asked: Vec<_> = view
            .nodes
            .keys()
            .filter(|&&it| it != self.node())
            .map(ask)
            .collect();
        let mut survey = Survey {
            answers: vec![self.answer_here(question).await?],
            silent: Vec::new(),
        };
        for (node, answer) in asked {
            match answer.await {
                Ok(Ok(answer)) => survey.answers.push(answer),
                _ => survey.silent.push(self.name_of(node)),
            }
        }
        Ok(survey)
    }
}
