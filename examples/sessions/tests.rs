//! The service over real connections to a loopback port.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};

use super::{Service, serve, storage};

/// Serves until it is dropped.
struct Server {
    address: SocketAddr,
    service: Arc<Service>,
    _runtime: Runtime,
}

struct Client<'s>(&'s Server, ureq::Agent);

impl Server {
    fn start(idle_limit: Duration) -> Self {
        Self::start_with(idle_limit, None)
    }

    fn start_with(idle_limit: Duration, file: Option<PathBuf>) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let service = Service::new(idle_limit, file).unwrap();
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).unwrap();
        let address = listener.local_addr().unwrap();
        runtime.spawn(serve(listener, Arc::clone(&service)));
        Self { address, service, _runtime: runtime }
    }

    /// A client with a connection of its own, and never through a proxy.
    fn client(&self) -> Client<'_> {
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        Client(self, config.timeout_global(Some(Duration::from_secs(60))).build().into())
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream
    }

    /// Sends a request for a price, and does not wait for the answer.
    fn ask_price(&self, item: &str) -> TcpStream {
        let mut stream = self.connect();
        let request =
            format!("GET /prices/{item} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    fn queries(&self) -> u64 {
        self.service.prices.backend.queries.load(Relaxed)
    }

    /// Announces an upload of five bytes, and returns when its handler is waiting for them.
    fn begin_upload(&self, path: &str) -> Upload {
        let mut stream = self.connect();
        let headers =
            "Host: test\r\nConnection: close\r\nContent-Length: 5\r\nExpect: 100-continue";
        write!(stream, "PUT /sessions{path} HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
        let mut reader = BufReader::new(stream);
        let interim: Vec<_> = reader.by_ref().lines().take(2).map(Result::unwrap).collect();
        assert_eq!(interim, ["HTTP/1.1 100 Continue", ""]);
        Upload(reader)
    }
}

fn answer(stream: TcpStream) -> String {
    std::io::read_to_string(stream).unwrap()
}

fn wait_until(condition: impl Fn() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < Duration::from_secs(60), "it never happened");
        thread::sleep(Duration::from_millis(5));
    }
}

struct Upload(BufReader<TcpStream>);

impl Upload {
    /// Sends `body` and nothing more, and returns the whole response.
    fn finish(mut self, body: &str) -> String {
        self.0.get_mut().write_all(body.as_bytes()).unwrap();
        if body.len() < 5 {
            self.0.get_ref().shutdown(Shutdown::Write).unwrap();
        }
        let mut response = String::new();
        self.0.read_to_string(&mut response).unwrap();
        response
    }
}

impl Client<'_> {
    /// The body of a success, or the status of a failure.
    fn request(&self, method: &str, path: &str) -> Result<String, u16> {
        let url = format!("http://{}/sessions{path}", self.0.address);
        let request = ureq::http::Request::builder().method(method).uri(url);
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

#[test]
fn a_slow_upload_keeps_its_own_session_in_memory_and_no_other() {
    let server = Server::start(Duration::from_secs(3600));
    let (client, sessions) = (server.client(), &server.service.sessions);
    let slow = client.log_in();
    assert!(server.begin_upload(&slow).finish("first").ends_with("\r\n5\n"));

    let upload = server.begin_upload(&slow);
    assert_eq!(client.request("DELETE", &slow).as_deref(), Ok(""));
    (0..100).for_each(|_| assert!(client.request("DELETE", &client.log_in()).is_ok()));
    // A busy machine can stop another test's lookup for longer than one `reclaim` waits.
    assert!((0..100).any(|_| !sessions.reclaim() && sessions.stats().retired == 1));

    assert!(upload.finish("later").ends_with("\r\n10\n"));
    assert!((0..100).any(|_| sessions.reclaim()));
    assert_eq!(client.request("PUT", &slow), Err(404));
}

#[test]
fn an_upload_that_is_cut_short_counts_nothing() {
    let server = Server::start(Duration::from_secs(3600));
    let session = server.client().log_in();
    assert!(server.begin_upload(&session).finish("ab").starts_with("HTTP/1.1 400"));
    assert_eq!(server.client().request("PUT", &session).as_deref(), Ok("0"));
}

#[test]
fn a_burst_of_requests_reaches_the_backend_once_for_each_item() {
    let server = Server::start(Duration::from_secs(3600));
    // Far more than the server has threads, and all sent before any answer is read.
    let burst = Vec::from_iter((0..50).map(|_| ["tea", "cake"].map(|item| server.ask_price(item))));
    for [tea, cake] in burst {
        assert!(answer(tea).ends_with("\r\n3\n") && answer(cake).ends_with("\r\n5\n"));
    }
    assert!(answer(server.ask_price("tea")).ends_with("\r\n3\n"));
    assert_eq!(server.queries(), 2);
}

#[test]
fn a_failed_query_is_not_cached_and_the_next_in_line_makes_its_own() {
    let server = Server::start(Duration::from_secs(3600));
    let answers = ["gold"; 3].map(|item| server.ask_price(item)).map(answer);
    assert!(answers.iter().all(|answer| answer.starts_with("HTTP/1.1 404")));
    assert_eq!((server.queries(), server.service.prices.cache.len()), (3, 0));
}

#[test]
fn a_client_that_leaves_during_its_query_strands_nobody() {
    let server = Server::start(Duration::from_secs(3600));
    let leaver = server.ask_price("tea");
    wait_until(|| server.queries() == 1);
    let others = ["tea"; 10].map(|item| server.ask_price(item));
    drop(leaver);
    assert!(others.map(answer).iter().all(|answer| answer.ends_with("\r\n3\n")));
    assert!(server.queries() <= 2);
}

#[test]
fn sessions_are_saved_as_the_service_runs_and_outlast_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("sessions.json");
    let server = Server::start_with(Duration::from_secs(12), Some(file.clone()));
    let client = server.client();
    let (kept, ended) = (client.log_in(), client.log_in());
    assert_eq!(client.request("DELETE", &ended).as_deref(), Ok(""));
    assert_eq!(client.request("GET", &kept).as_deref(), Ok("1"));
    let saved = || storage::load(&file).unwrap();
    wait_until(|| saved().iter().any(|session| session.visits.load(Relaxed) == 1));
    drop(server);

    let server = Server::start_with(Duration::from_secs(3600), Some(file));
    assert_eq!(server.client().request("GET", &kept).as_deref(), Ok("2"));
    assert_eq!(server.client().request("GET", &ended), Err(404));
}

#[test]
fn a_file_that_cannot_be_used_stops_the_start_and_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let start = |name| Service::new(Duration::ZERO, Some(folder.path().join(name))).err().unwrap();
    std::fs::write(folder.path().join("notes"), "not JSON").unwrap();
    assert!(start("notes").starts_with("cannot read"));
    assert_eq!(std::fs::read_to_string(folder.path().join("notes")).unwrap(), "not JSON");
    assert!(start("absent/sessions.json").starts_with("cannot write"));
}
