//! A read-through cache in front of a slow backend.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use brentmap::RwMap;

pub struct Prices {
    /// Holds only what the backend knows, so a client cannot fill it with made-up names.
    pub cache: RwMap<String, u32>,
    pub backend: Backend,
}

impl Prices {
    pub fn new(latency: Duration) -> Self {
        Self { cache: RwMap::new(), backend: Backend { latency, queries: AtomicU64::new(0) } }
    }

    /// However many requests want an absent item, one asks the backend. The rest wait for that key
    /// without blocking a thread, and other keys carry on. If the query fails, or its client goes
    /// away, the next in line makes its own.
    pub async fn get(&self, item: &str) -> Result<u32, UnknownItem> {
        let query = self.backend.query(item);
        Ok(*self.cache.get_or_try_insert_with_async(item.to_owned(), query).await?)
    }
}

/// Stands for a database across a network.
pub struct Backend {
    latency: Duration,
    pub queries: AtomicU64,
}

pub struct UnknownItem;

impl Backend {
    async fn query(&self, item: &str) -> Result<u32, UnknownItem> {
        self.queries.fetch_add(1, Relaxed);
        tokio::time::sleep(self.latency).await;
        match item {
            "tea" => Ok(3),
            "cake" => Ok(5),
            _ => Err(UnknownItem),
        }
    }
}
