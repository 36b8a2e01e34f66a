//! Stands for a database of prices across a network, with the troubles that such a thing has.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use brentmap::RwMap;
use tokio::sync::RwLock;

pub struct Backend {
    prices: RwMap<String, u32>,
    /// It decides the fate of each query as that begins.
    pub health: Mutex<Health>,
    /// No answer is sent while this is locked for writing.
    pub network: RwLock<()>,
    /// How many have begun.
    pub queries: AtomicU64,
}

#[derive(Clone, Copy)]
pub struct Health {
    pub latency: Duration,
    pub is_down: bool,
}

pub enum QueryError {
    UnknownItem,
    Unavailable,
}

impl Backend {
    pub fn new(latency: Duration) -> Self {
        Self {
            prices: RwMap::from([(String::from("tea"), 3), (String::from("cake"), 5)]),
            health: Mutex::new(Health { latency, is_down: false }),
            network: RwLock::new(()),
            queries: AtomicU64::new(0),
        }
    }

    /// The price as it was when the query began.
    pub async fn query(&self, item: &str) -> Result<u32, QueryError> {
        let health = *self.health.lock().unwrap();
        let price = self.price(item);
        self.queries.fetch_add(1, Relaxed);
        drop(self.network.read().await);
        tokio::time::sleep(health.latency).await;
        if health.is_down {
            return Err(QueryError::Unavailable);
        }
        price.ok_or(QueryError::UnknownItem)
    }

    pub fn price(&self, item: &str) -> Option<u32> {
        self.prices.get_cloned(item)
    }

    pub fn set_price(&self, item: String, price: u32) {
        self.prices.insert(item, price);
    }
}
