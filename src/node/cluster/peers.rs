//! The other nodes, for the API.

use std::sync::{Arc, PoisonError};

use keyup_admin::{ClusterStatus, NodeStatus, Peers};
use keyup_cluster::{Member, Plan, Stage};
use keyup_control::cluster::View;
use keyup_reactor::NodeId;

use super::Cluster;

/// A member of `plan`, taken to be well.
fn describe(member: &Member, plan: &Plan) -> NodeStatus {
    NodeStatus {
        id: NodeId::new(member.number).unwrap_or_default(),
        name: member.name.clone(),
        address: member.address,
        stage: match member.stage {
            Stage::Starting => "starting",
            Stage::Serving => "serving",
            Stage::Draining => "draining",
        },
        partitions: plan.partitions_of(member.number).count(),
        well: true,
    }
}

impl Peers for Cluster {
    fn view(&self) -> Arc<View> {
        (self
            .loops
            .view
            .read()
            .unwrap_or_else(PoisonError::into_inner))
        .clone()
    }

    fn status(&self) -> ClusterStatus {
        let members =
            |plan: &Plan| Vec::from_iter(plan.members.iter().map(|it| describe(it, plan)));
        let (epoch, mut nodes) = self
            .membership
            .with_plan(|plan| (plan.epoch, members(plan)));
        for node in &mut nodes {
            node.well = self.membership.is_well(node.id.get());
        }
        ClusterStatus {
            node: self.name.clone(),
            deciding: self.loops.lease.holds(self.loops.courier.remote.now()),
            nats: self.membership.renews(),
            epoch,
            nodes,
        }
    }

    fn ask(&self, node: NodeId, question: &[u8]) -> Result<Vec<u8>, String> {
        (self.connection.ask(&node.to_string(), question)).map_err(|it| it.to_string())
    }
}
