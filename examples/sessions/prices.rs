//! The routes for prices, which are served from a cache in front of a slow backend.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;

use crate::backend::{Backend, QueryError};
use crate::cache::Cache;
use crate::{Refusal, Settings};

pub struct Prices {
    /// Holds only what the backend knows, so a client cannot fill it with made-up names.
    pub cache: Cache<String, u32>,
    pub backend: Backend,
    /// How many times a price has been asked for.
    pub requests: AtomicU64,
    timeout: Duration,
}

impl Prices {
    pub fn new(settings: &Settings) -> Self {
        Self {
            cache: Cache::new(settings.price_lifetime, settings.max_cached_prices),
            backend: Backend::new(settings.backend_latency),
            requests: AtomicU64::new(0),
            timeout: settings.price_timeout,
        }
    }
}

pub fn routes(prices: Arc<Prices>) -> Router {
    Router::new()
        .route("/prices", get(statistics).delete(forget_all))
        .route("/prices/{item}", get(price).put(set_price))
        .with_state(prices)
}

type Shared = State<Arc<Prices>>;

const UNKNOWN: Refusal = (StatusCode::NOT_FOUND, "no such item\n");
const UNAVAILABLE: Refusal = (StatusCode::BAD_GATEWAY, "the backend is down\n");
const TOO_SLOW: Refusal = (StatusCode::GATEWAY_TIMEOUT, "the backend is too slow\n");
const BAD_PRICE: Refusal = (StatusCode::BAD_REQUEST, "a price is a whole number\n");
const INTERRUPTED: Refusal = (StatusCode::INTERNAL_SERVER_ERROR, "the cache was not updated\n");

/// If the client hangs up or the timeout passes, this future is dropped, and a request that was
/// waiting for the same item takes over its query.
async fn price(State(prices): Shared, Path(item): Path<String>) -> Result<String, Refusal> {
    prices.requests.fetch_add(1, Relaxed);
    let lookup = prices.cache.get(item.as_str(), || prices.backend.query(&item));
    match tokio::time::timeout(prices.timeout, lookup).await.map_err(|_| TOO_SLOW)? {
        Ok(price) => Ok(format!("{price}\n")),
        Err(error) => match *error {
            QueryError::UnknownItem => Err(UNKNOWN),
            QueryError::Unavailable => Err(UNAVAILABLE),
        },
    }
}

async fn set_price(
    State(prices): Shared,
    Path(item): Path<String>,
    body: String,
) -> Result<StatusCode, Refusal> {
    let price = body.trim().parse().map_err(|_| BAD_PRICE)?;
    run_to_the_end(async move {
        prices.backend.set_price(item.clone(), price);
        prices.cache.invalidate(&item).await;
    })
    .await
}

async fn forget_all(State(prices): Shared) -> Result<StatusCode, Refusal> {
    run_to_the_end(async move { prices.cache.invalidate_all().await }).await
}

/// Runs an invalidation as a task of its own. Otherwise a client that hung up would cancel it, and
/// leave an old price in the cache.
async fn run_to_the_end(
    change: impl Future<Output = ()> + Send + 'static,
) -> Result<StatusCode, Refusal> {
    tokio::spawn(change).await.map_err(|_| INTERRUPTED)?;
    Ok(StatusCode::NO_CONTENT)
}

async fn statistics(State(prices): Shared) -> String {
    let requests = prices.requests.load(Relaxed);
    let queries = prices.backend.queries.load(Relaxed);
    format!("{requests} requests, {queries} queries, {} cached\n", prices.cache.len())
}
