//! A web service that keeps its sessions in a `BrentMap`, and caches prices in an `RwMap`.
//!
//! ```text
//! cargo run -p sessions [PORT [FILE]]            # FILE keeps the sessions over a restart
//! id=$(curl -X POST 127.0.0.1:3000/sessions)     # logs in
//! curl 127.0.0.1:3000/sessions/$id               # counts a visit
//! curl -T README.md 127.0.0.1:3000/sessions/$id  # counts the bytes of an upload
//! curl -X DELETE 127.0.0.1:3000/sessions/$id     # logs out
//! curl 127.0.0.1:3000/prices/tea                 # slow the first time
//! curl -X PUT -d 4 127.0.0.1:3000/prices/tea     # sets a price, and invalidates the cached one
//! curl -X DELETE 127.0.0.1:3000/prices           # empties the cache
//! curl 127.0.0.1:3000/prices                     # counts requests and queries
//! ```
//!
//! The cache, in `cache.rs`, uses nothing else of the service and can be copied as it is.

mod backend;
mod cache;
mod prices;
mod storage;
#[cfg(test)]
mod tests;

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use brentmap::{BrentMap, Ref};
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;

use crate::prices::Prices;

struct Settings {
    /// Keeps the sessions over a restart.
    file: Option<PathBuf>,
    /// A session ends when it has not been seen for this long.
    idle_limit: Duration,
    /// How often what has expired is dropped, and the sessions are saved.
    upkeep_interval: Duration,
    price_lifetime: Duration,
    max_cached_prices: usize,
    /// How long a request waits for a price.
    price_timeout: Duration,
    backend_latency: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            file: None,
            idle_limit: Duration::from_secs(60),
            upkeep_interval: Duration::from_secs(15),
            price_lifetime: Duration::from_secs(30),
            max_cached_prices: 10_000,
            price_timeout: Duration::from_secs(2),
            backend_latency: Duration::from_millis(500),
        }
    }
}

/// Entries never move, so a visit changes these in place: a lookup, and no write to the map.
#[derive(Serialize, Deserialize)]
struct Session {
    visits: AtomicU64,
    uploaded_bytes: AtomicU64,
    /// In milliseconds since the service started, so a restart counts as a visit.
    #[serde(skip)]
    last_seen: AtomicU64,
}

struct Service {
    settings: Settings,
    sessions: BrentMap<String, Session>,
    prices: Arc<Prices>,
    started: Instant,
}

impl Service {
    fn new(settings: Settings) -> Result<Arc<Self>, String> {
        let sessions = match &settings.file {
            Some(file) => storage::load(file)
                .map_err(|why| format!("cannot read {}: {why}", file.display()))?,
            None => BrentMap::new(),
        };
        let prices = Arc::new(Prices::new(&settings));
        let service = Self { settings, sessions, prices, started: Instant::now() };
        // A file that cannot be written is better found out now.
        service.save()?;
        Ok(Arc::new(service))
    }

    /// Drops what has expired, and gives back the memory that a peak has left behind. It blocks.
    fn remove_expired(&self) {
        self.sessions.retain(|_, session| self.is_live(session));
        // Later writes would drop the removed sessions, but a quiet service makes none.
        self.sessions.reclaim();
        // A map keeps its room for new entries until it is told otherwise.
        if self.sessions.len() < self.sessions.capacity() / 4 {
            self.sessions.shrink_to_fit();
        }
        self.prices.cache.remove_expired();
    }

    fn save(&self) -> Result<(), String> {
        let Some(file) = &self.settings.file else { return Ok(()) };
        storage::save(&self.sessions, file)
            .map_err(|why| format!("cannot write {}: {why}", file.display()))
    }

    fn now(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    fn is_live(&self, session: &Session) -> bool {
        let idle = self.now().saturating_sub(session.last_seen.load(Relaxed));
        Duration::from_millis(idle) < self.settings.idle_limit
    }

    /// Finds a live session, and marks it as seen.
    fn resume(&self, id: &str) -> Result<Ref<'_, String, Session>, Refusal> {
        let session =
            self.sessions.get(id).filter(|session| self.is_live(session)).ok_or(UNKNOWN)?;
        session.last_seen.fetch_max(self.now(), Relaxed);
        Ok(session)
    }
}

type Shared = State<Arc<Service>>;
type Refusal = (StatusCode, &'static str);

const UNKNOWN: Refusal = (StatusCode::NOT_FOUND, "no such session\n");
const BAD_UPLOAD: Refusal =
    (StatusCode::BAD_REQUEST, "the upload was cut short, or is over 1 MiB\n");

async fn log_in(State(service): Shared) -> (StatusCode, String) {
    let id = uuid::Uuid::new_v4().to_string();
    let session =
        Session { visits: 0.into(), uploaded_bytes: 0.into(), last_seen: service.now().into() };
    service.sessions.insert(id.clone(), session);
    (StatusCode::CREATED, id + "\n")
}

async fn visit(State(service): Shared, Path(id): Path<String>) -> Result<String, Refusal> {
    let session = service.resume(&id)?;
    let visits = session.visits.fetch_add(1, Relaxed) + 1;
    Ok(format!("{visits}\n"))
}

async fn upload(
    State(service): Shared,
    Path(id): Path<String>,
    body: Body,
) -> Result<String, Refusal> {
    // The `Ref` is held for as long as the client takes, and may wake on another thread. It blocks
    // nothing, not even a logout, and keeps only this one session in memory.
    let session = service.resume(&id)?;
    let bytes = to_bytes(body, 1 << 20).await.map_err(|_| BAD_UPLOAD)?.len() as u64;
    let total = session.uploaded_bytes.fetch_add(bytes, Relaxed) + bytes;
    Ok(format!("{total}\n"))
}

async fn log_out(State(service): Shared, Path(id): Path<String>) -> Result<StatusCode, Refusal> {
    if service.sessions.discard(&id) { Ok(StatusCode::NO_CONTENT) } else { Err(UNKNOWN) }
}

async fn expire_and_save(service: Arc<Service>) {
    loop {
        tokio::time::sleep(service.settings.upkeep_interval).await;
        // A pass over a large map is too long for an async worker. Requests carry on beside it.
        let service = Arc::clone(&service);
        let pass = move || {
            service.remove_expired();
            if let Err(error) = service.save() {
                eprintln!("sessions: {error}");
            }
        };
        if tokio::task::spawn_blocking(pass).await.is_err() {
            return;
        }
    }
}

async fn serve(listener: TcpListener, service: Arc<Service>) -> std::io::Result<()> {
    tokio::spawn(expire_and_save(Arc::clone(&service)));
    let routes = Router::new()
        .route("/sessions", post(log_in))
        .route("/sessions/{id}", get(visit).put(upload).delete(log_out))
        .with_state(Arc::clone(&service))
        .merge(prices::routes(Arc::clone(&service.prices)));
    axum::serve(listener, routes).await
}

async fn run() -> Result<(), String> {
    let mut arguments = std::env::args_os().skip(1);
    let port = arguments.next().unwrap_or("3000".into());
    let port: u16 =
        port.to_string_lossy().parse().map_err(|_| format!("{port:?} is not a port"))?;
    let file = arguments.next().map(PathBuf::from);
    let service = Service::new(Settings { file, ..Settings::default() })?;
    let failed = |why| format!("cannot serve on port {port}: {why}");
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(failed)?;
    println!("listening on http://{}", listener.local_addr().map_err(failed)?);
    serve(listener, service).await.map_err(failed)
}

#[tokio::main]
async fn main() -> ExitCode {
    let Err(error) = run().await else { return ExitCode::SUCCESS };
    eprintln!("sessions: {error}");
    ExitCode::FAILURE
}
