//! A web service that keeps its sessions in a `BrentMap`.
//!
//! ```text
//! cargo run -p sessions [PORT]
//! id=$(curl -X POST 127.0.0.1:3000/sessions)   # logs in
//! curl 127.0.0.1:3000/sessions/$id             # counts a visit
//! curl -X DELETE 127.0.0.1:3000/sessions/$id   # logs out
//! ```

#[cfg(test)]
mod tests;

use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use brentmap::BrentMap;
use tokio::net::TcpListener;

/// Entries never move, so a visit changes these in place: a lookup, and no write to the map.
struct Session {
    visits: AtomicU64,
    /// In milliseconds since the service started.
    last_seen: AtomicU64,
}

struct Service {
    sessions: BrentMap<String, Session>,
    started: Instant,
    idle_limit: Duration,
}

impl Service {
    fn new(idle_limit: Duration) -> Arc<Self> {
        Arc::new(Self { sessions: BrentMap::new(), started: Instant::now(), idle_limit })
    }

    fn now(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    fn is_live(&self, session: &Session) -> bool {
        let idle = self.now().saturating_sub(session.last_seen.load(Relaxed));
        Duration::from_millis(idle) < self.idle_limit
    }
}

type Shared = State<Arc<Service>>;

const UNKNOWN: (StatusCode, &str) = (StatusCode::NOT_FOUND, "no such session\n");

async fn log_in(State(service): Shared) -> (StatusCode, String) {
    let id = uuid::Uuid::new_v4().to_string();
    let session = Session { visits: 0.into(), last_seen: service.now().into() };
    service.sessions.insert(id.clone(), session);
    (StatusCode::CREATED, id + "\n")
}

async fn visit(
    State(service): Shared,
    Path(id): Path<String>,
) -> Result<String, (StatusCode, &'static str)> {
    // The `Ref` is gone before any `.await`. The compiler would refuse the handler otherwise.
    let session =
        service.sessions.get(&id).filter(|session| service.is_live(session)).ok_or(UNKNOWN)?;
    session.last_seen.fetch_max(service.now(), Relaxed);
    Ok(format!("{}\n", session.visits.fetch_add(1, Relaxed) + 1))
}

async fn log_out(
    State(service): Shared,
    Path(id): Path<String>,
) -> Result<StatusCode, (StatusCode, &'static str)> {
    service.sessions.remove(&id).map(|_| StatusCode::NO_CONTENT).ok_or(UNKNOWN)
}

async fn expire(service: Arc<Service>) {
    loop {
        tokio::time::sleep(service.idle_limit / 4).await;
        // A pass over a large map is too long for an async worker. Requests carry on beside it.
        let service = Arc::clone(&service);
        let pass = move || service.sessions.retain(|_, session| service.is_live(session));
        if tokio::task::spawn_blocking(pass).await.is_err() {
            return;
        }
    }
}

async fn serve(listener: TcpListener, service: Arc<Service>) -> std::io::Result<()> {
    tokio::spawn(expire(Arc::clone(&service)));
    let routes = Router::new()
        .route("/sessions", post(log_in))
        .route("/sessions/{id}", get(visit).delete(log_out))
        .with_state(service);
    axum::serve(listener, routes).await
}

async fn run() -> Result<(), String> {
    let port = std::env::args_os().nth(1).unwrap_or("3000".into());
    let port: u16 =
        port.to_string_lossy().parse().map_err(|_| format!("{port:?} is not a port"))?;
    let failed = |why| format!("cannot serve on port {port}: {why}");
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(failed)?;
    println!("listening on http://{}", listener.local_addr().map_err(failed)?);
    serve(listener, Service::new(Duration::from_secs(60))).await.map_err(failed)
}

#[tokio::main]
async fn main() -> ExitCode {
    let Err(error) = run().await else { return ExitCode::SUCCESS };
    eprintln!("sessions: {error}");
    ExitCode::FAILURE
}
