//! Starting the service, and talking to it.

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};

use crate::{Service, Settings, serve};

/// Longer than any test runs.
pub const NEVER: Duration = Duration::from_secs(3600);

/// After this long a test is stuck, and fails.
const STUCK: Duration = Duration::from_secs(60);

/// Settings under which nothing expires or times out.
pub fn calm() -> Settings {
    Settings {
        idle_limit: NEVER,
        upkeep_interval: NEVER,
        price_lifetime: NEVER,
        price_timeout: NEVER,
        backend_latency: Duration::from_millis(30),
        ..Settings::default()
    }
}

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    pub service: Arc<Service>,
    _runtime: Runtime,
}

impl Server {
    pub fn start(settings: Settings) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let service = Service::new(settings).unwrap();
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).unwrap();
        let address = listener.local_addr().unwrap();
        runtime.spawn(serve(listener, Arc::clone(&service)));
        Self { address, service, _runtime: runtime }
    }

    /// A client with a connection of its own, and never through a proxy.
    pub fn client(&self) -> Client {
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        Client { address: self.address, agent: config.timeout_global(Some(STUCK)).build().into() }
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(STUCK)).unwrap();
        stream
    }

    /// Sends a request on a new connection, and does not wait for the answer.
    pub fn send(&self, method: &str, path: &str, body: &str) -> Pending {
        let headers = format!("Host: test\r\nConnection: close\r\nContent-Length: {}", body.len());
        let request = format!("{method} {path} HTTP/1.1\r\n{headers}\r\n\r\n{body}");
        let mut stream = self.connect();
        stream.write_all(request.as_bytes()).unwrap();
        Pending(stream)
    }
}

/// The body of a success, or the status of a failure.
pub type Answer = Result<String, u16>;

fn answer(status: u16, body: &str) -> Answer {
    if (200..300).contains(&status) { Ok(body.trim().to_string()) } else { Err(status) }
}

/// A request whose answer has not been read. To drop it is to hang up.
pub struct Pending(TcpStream);

impl Pending {
    pub fn answer(self) -> Answer {
        let response = std::io::read_to_string(self.0).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        let status = head.split(' ').nth(1).unwrap();
        answer(status.parse().unwrap(), body)
    }
}

pub struct Client {
    address: SocketAddr,
    agent: ureq::Agent,
}

impl Client {
    pub fn request(&self, method: &str, path: &str) -> Answer {
        let url = format!("http://{}{path}", self.address);
        let request = ureq::http::Request::builder().method(method).uri(url);
        // With no length, a POST is sent in chunks. If the answer comes before the last of them,
        // the server closes the connection.
        let request = request.header("Content-Length", 0).body("").unwrap();
        let mut response = self.agent.run(request).unwrap();
        let body = response.body_mut().read_to_string().unwrap();
        answer(response.status().as_u16(), &body)
    }

    /// Returns the new session's path.
    pub fn log_in(&self) -> String {
        format!("/sessions/{}", self.request("POST", "/sessions").unwrap())
    }
}

#[track_caller]
pub fn wait_until(condition: impl Fn() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < STUCK, "it never happened");
        thread::sleep(Duration::from_millis(5));
    }
}
