//! Logging in and out, uploads, expiry and restarts.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use super::server::{Server, calm, wait_until};
use crate::{Service, Settings, storage};

const OFTEN: Duration = Duration::from_millis(50);

struct Upload(BufReader<TcpStream>);

impl Upload {
    /// Announces an upload of five bytes, and returns when its handler is waiting for them.
    fn begin(server: &Server, path: &str) -> Self {
        let mut stream = server.connect();
        let headers =
            "Host: test\r\nConnection: close\r\nContent-Length: 5\r\nExpect: 100-continue";
        write!(stream, "PUT {path} HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
        let mut reader = BufReader::new(stream);
        let interim: Vec<_> = reader.by_ref().lines().take(2).map(Result::unwrap).collect();
        assert_eq!(interim, ["HTTP/1.1 100 Continue", ""]);
        Self(reader)
    }

    /// Sends `body` and nothing more, and returns the whole response.
    fn finish(mut self, body: &str) -> String {
        self.0.get_mut().write_all(body.as_bytes()).unwrap();
        if body.len() < 5 {
            self.0.get_ref().shutdown(Shutdown::Write).unwrap();
        }
        std::io::read_to_string(self.0).unwrap()
    }
}

#[test]
fn concurrent_clients_lose_no_visit_and_see_only_their_own_sessions() {
    let server = Server::start(calm());
    let shared = server.client().log_in();
    let client = || {
        let client = server.client();
        let mut counts: Vec<u64> = Vec::new();
        for _ in 0..50 {
            let own = client.log_in();
            assert_eq!(client.request("GET", &own).as_deref(), Ok("1"));
            assert_eq!(client.request("GET", &own).as_deref(), Ok("2"));
            assert_eq!(client.request("DELETE", &own).as_deref(), Ok(""));
            assert_eq!(client.request("GET", &own), Err(404));
            assert_eq!(client.request("DELETE", &own), Err(404));
            counts.push(client.request("GET", &shared).unwrap().parse().unwrap());
        }
        counts
    };
    let mut counts = thread::scope(|scope| {
        let clients = [(); 8].map(|()| scope.spawn(client));
        clients.map(|client| client.join().unwrap()).concat()
    });
    counts.sort_unstable();
    assert_eq!(counts, Vec::from_iter(1..=400));
    assert_eq!(server.service.sessions.len(), 1);
}

#[test]
fn an_idle_session_expires_and_a_visited_one_stays() {
    let idle_limit = Duration::from_secs(2);
    let server = Server::start(Settings { idle_limit, upkeep_interval: OFTEN, ..calm() });
    let client = server.client();
    let visited = client.log_in();
    let idle = client.log_in();
    wait_until(|| {
        assert!(client.request("GET", &visited).is_ok());
        server.service.sessions.len() == 1
    });
    assert!(client.request("GET", &visited).is_ok());
    assert_eq!(client.request("GET", &idle), Err(404));
}

#[test]
fn memory_goes_back_when_the_sessions_end() {
    let server = Server::start(Settings { upkeep_interval: OFTEN, ..calm() });
    let client = server.client();
    let bytes = || server.service.sessions.stats().heap_bytes;
    let paths = Vec::from_iter((0..2000).map(|_| client.log_in()));
    let peak = bytes();
    for path in paths {
        assert!(client.request("DELETE", &path).is_ok());
    }
    wait_until(|| bytes() < peak / 10);
}

#[test]
fn a_slow_upload_keeps_its_own_session_in_memory_and_no_other() {
    let server = Server::start(calm());
    let client = server.client();
    let sessions = &server.service.sessions;
    let slow = client.log_in();
    assert!(Upload::begin(&server, &slow).finish("first").ends_with("\r\n5\n"));

    let upload = Upload::begin(&server, &slow);
    assert_eq!(client.request("DELETE", &slow).as_deref(), Ok(""));
    for _ in 0..100 {
        assert!(client.request("DELETE", &client.log_in()).is_ok());
    }
    // A busy machine can stop another test's lookup for longer than one `reclaim` waits.
    wait_until(|| {
        assert!(!sessions.reclaim(), "the upload's session was dropped");
        sessions.stats().retired == 1
    });

    assert!(upload.finish("later").ends_with("\r\n10\n"));
    wait_until(|| sessions.reclaim());
    assert_eq!(client.request("PUT", &slow), Err(404));
}

#[test]
fn an_upload_that_is_cut_short_counts_nothing() {
    let server = Server::start(calm());
    let session = server.client().log_in();
    assert!(Upload::begin(&server, &session).finish("ab").starts_with("HTTP/1.1 400"));
    assert_eq!(server.client().request("PUT", &session).as_deref(), Ok("0"));
}

#[test]
fn sessions_are_saved_as_the_service_runs_and_outlast_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("sessions.json");
    let settings = || Settings { file: Some(file.clone()), upkeep_interval: OFTEN, ..calm() };
    let server = Server::start(settings());
    let client = server.client();
    let kept = client.log_in();
    let ended = client.log_in();
    assert_eq!(client.request("DELETE", &ended).as_deref(), Ok(""));
    assert_eq!(client.request("GET", &kept).as_deref(), Ok("1"));
    wait_until(|| {
        let saved = storage::load(&file).unwrap();
        saved.len() == 1 && saved.iter().all(|session| session.visits.load(Relaxed) == 1)
    });
    drop(server);

    let server = Server::start(settings());
    assert_eq!(server.client().request("GET", &kept).as_deref(), Ok("2"));
    assert_eq!(server.client().request("GET", &ended), Err(404));
}

#[test]
fn a_file_that_cannot_be_used_stops_the_start_and_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let start = |name| {
        let file = Some(folder.path().join(name));
        Service::new(Settings { file, ..calm() }).err().unwrap()
    };
    std::fs::write(folder.path().join("notes"), "not JSON").unwrap();
    assert!(start("notes").starts_with("cannot read"));
    assert_eq!(std::fs::read_to_string(folder.path().join("notes")).unwrap(), "not JSON");
    assert!(start("absent/sessions.json").starts_with("cannot write"));
}
