//! What a server keeps in `data_dir`, as it is found at the start.

use std::sync::Arc;

use keyup_admin::{Health, Records};
use keyup_control::Saved;
use keyup_store::Store;
use keyup_store::cluster::Connection;

use super::{Error, keeper};
use crate::Config;
use crate::provision::Catalogue;

pub(super) struct Storage {
    pub(super) store: Arc<Store>,
    pub(super) records: Arc<Records>,
    pub(super) health: Arc<Health>,
    pub(super) catalogue: Catalogue,
    pub(super) saved: Saved,
}

impl Storage {
    /// Locks the directory and reads all of the store. `config` gets the stored entries too.
    pub(super) fn open(config: &mut Config, cluster: Option<&Connection>) -> Result<Self, Error> {
        let (dir, health) = (config.data_dir.as_deref(), Arc::<Health>::default());
        let store = match cluster {
            Some(connection) => Store::of_cluster(connection, dir)?,
            None => dir.map_or_else(|| Ok(Store::in_memory()), Store::open)?,
        };
        if let Some(path) = store
            .path()
            .filter(|it| store.is_shared() && it.exists() && store.revision() == 0)
        {
            let path = path.display();
            tracing::warn!(
                "a node does not read {path}; stop it and run `keyup ctl cluster import` to bring that along"
            );
        }
        let records = Records::new(dir, config.records, health.clone());
        let (rules, texts) = (config.rules(), std::mem::take(&mut config.texts));
        let (catalogue, warnings) = Catalogue::load(rules, (&config.directory, texts), &store)?;
        warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        config.directory = catalogue.directory();
        Ok(Self {
            saved: keeper::load(&store)?,
            store: Arc::new(store),
            records: Arc::new(records),
            health,
            catalogue,
        })
    }
}
