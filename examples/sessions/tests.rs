//! The service over real connections to a loopback port.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use super::{Service, serve};

/// Serves until it is dropped.
struct Server {
    url: String,
    service: Arc<Service>,
    _runtime: Runtime,
}

struct Client<'s>(&'s Server, ureq::Agent);

impl Server {
    fn start(idle_limit: Duration) -> Self {
        let (runtime, service) = (Runtime::new().unwrap(), Service::new(idle_limit));
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).unwrap();
        let url = format!("http://{}/sessions", listener.local_addr().unwrap());
        runtime.spawn(serve(listener, Arc::clone(&service)));
        Self { url, service, _runtime: runtime }
    }

    /// A client with a connection of its own, and never through a proxy.
    fn client(&self) -> Client<'_> {
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        Client(self, config.timeout_global(Some(Duration::from_secs(60))).build().into())
    }
}

impl Client<'_> {
    /// The body of a success, or the status of a failure.
    fn request(&self, method: &str, path: &str) -> Result<String, u16> {
        let request = ureq::http::Request::builder().method(method).uri(self.0.url.clone() + path);
        let mut response = self.1.run(request.body(()).unwrap()).unwrap();
        let body = response.body_mut().read_to_string().unwrap().trim().to_string();
        if response.status().is_success() { Ok(body) } else { Err(response.status().as_u16()) }
    }

    /// Returns the new session's path.
    fn log_in(&self) -> String {
        format!("/{}", self.request("POST", "").unwrap())
    }
}

#[test]
fn concurrent_clients_lose_no_visit_and_see_only_their_own_sessions() {
    let server = Server::start(Duration::from_secs(3600));
    let shared = server.client().log_in();
    let client = || {
        let client = server.client();
        let round = |_| {
            let own = client.log_in();
            assert_eq!(client.request("GET", &own).as_deref(), Ok("1"));
            assert_eq!(client.request("GET", &own).as_deref(), Ok("2"));
            assert_eq!(client.request("DELETE", &own).as_deref(), Ok(""));
            assert_eq!(client.request("GET", &own), Err(404));
            assert_eq!(client.request("DELETE", &own), Err(404));
            client.request("GET", &shared).unwrap().parse().unwrap()
        };
        (0..50).map(round).collect::<Vec<u64>>()
    };
    let mut counts = thread::scope(|scope| {
        [(); 8].map(|()| scope.spawn(client)).map(|client| client.join().unwrap()).concat()
    });
    counts.sort_unstable();
    assert_eq!(counts, Vec::from_iter(1..=400));
    assert_eq!(server.service.sessions.len(), 1);
}

#[test]
fn an_idle_session_expires_and_a_visited_one_stays() {
    let server = Server::start(Duration::from_secs(2));
    let client = server.client();
    let (visited, idle) = (client.log_in(), client.log_in());
    let started = Instant::now();
    while server.service.sessions.len() > 1 {
        assert!(started.elapsed() < Duration::from_secs(60), "nothing expired");
        assert!(client.request("GET", &visited).is_ok());
        thread::sleep(Duration::from_millis(20));
    }
    assert!(client.request("GET", &visited).is_ok());
    assert_eq!(client.request("GET", &idle), Err(404));
}
