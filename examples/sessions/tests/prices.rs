//! The cache of prices, on the backend's good days and its bad ones.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use super::server::{Answer, NEVER, Pending, Server, calm, wait_until};
use crate::Settings;
use crate::backend::{Backend, Health};

impl Server {
    fn backend(&self) -> &Backend {
        &self.service.prices.backend
    }

    fn set_health(&self, latency: Duration, is_down: bool) {
        *self.backend().health.lock().unwrap() = Health { latency, is_down };
    }

    fn recover(&self) {
        self.set_health(calm().backend_latency, false);
    }

    fn queries(&self) -> u64 {
        self.backend().queries.load(Relaxed)
    }

    fn requests(&self) -> u64 {
        self.service.prices.requests.load(Relaxed)
    }

    fn cached(&self) -> usize {
        self.service.prices.cache.len()
    }

    fn ask(&self, item: &str) -> Pending {
        self.send("GET", &format!("/prices/{item}"), "")
    }

    /// Asks for each item, and keeps the backend from answering until every request has arrived.
    fn ask_at_once(&self, items: &[&str]) -> Vec<Answer> {
        let delay = self.backend().network.blocking_write();
        let expected = self.requests() + items.len() as u64;
        let requests = Vec::from_iter(items.iter().map(|item| self.ask(item)));
        wait_until(|| self.requests() == expected);
        drop(delay);
        requests.into_iter().map(Pending::answer).collect()
    }

    /// Adds the items "0", "1" and so on, each of which costs its number, and asks for each.
    fn ask_for_new_items(&self, count: u32) {
        let client = self.client();
        for number in 0..count {
            self.backend().set_price(number.to_string(), number);
            assert_eq!(client.request("GET", &format!("/prices/{number}")), price(number));
        }
    }
}

fn price(price: u32) -> Answer {
    Ok(price.to_string())
}

#[test]
fn a_burst_of_requests_reaches_the_backend_once_for_each_item() {
    let server = Server::start(calm());
    // Far more than the server has threads.
    let answers = server.ask_at_once(&["tea", "cake"].repeat(50));
    assert!(answers.chunks(2).all(|pair| pair == [price(3), price(5)]));
    assert_eq!(server.ask("tea").answer(), price(3));
    let statistics = server.send("GET", "/prices", "").answer();
    assert_eq!(statistics.as_deref(), Ok("101 requests, 2 queries, 2 cached"));
}

#[test]
fn thirty_requests_for_an_unknown_item_share_one_refusal_which_is_not_cached() {
    let server = Server::start(calm());
    assert_eq!(server.ask_at_once(&["gold"; 30]), vec![Err(404); 30]);
    // The last request may have been counted, and then stopped before it joined the others.
    let queries = server.queries();
    assert!(queries <= 2, "{queries} queries");
    assert_eq!(server.cached(), 0);

    server.backend().set_price(String::from("gold"), 900);
    assert_eq!(server.ask("gold").answer(), price(900));
}

#[test]
fn in_an_outage_failures_are_shared_and_cached_prices_are_still_served() {
    let server = Server::start(calm());
    assert_eq!(server.ask("tea").answer(), price(3));
    server.set_health(Duration::from_millis(30), true);
    for _ in 0..3 {
        let before = server.queries();
        let answers = server.ask_at_once(&["cake", "tea"].repeat(15));
        assert!(answers.chunks(2).all(|pair| pair == [Err(502), price(3)]), "{answers:?}");
        assert!(server.queries() - before <= 2);
    }
    server.recover();
    assert_eq!(server.ask("cake").answer(), price(5));
}

#[test]
fn an_item_recovers_from_a_slow_spell_among_clients_that_hang_up() {
    let server = Server::start(calm());
    // A client comes every 5 ms, and hangs up after 100. So the oldest never has time for a query.
    let mut clients = VecDeque::new();
    let mut next_client = || {
        clients.push_back(server.ask("tea"));
        if clients.len() > 20 {
            clients.pop_front();
        }
        thread::sleep(Duration::from_millis(5));
    };
    server.set_health(NEVER, false);
    for _ in 0..60 {
        next_client();
    }
    assert_eq!(server.cached(), 0);

    server.recover();
    let mut later_clients = 0;
    while server.cached() == 0 {
        assert!(later_clients < 400, "the backend has recovered, and the item has not");
        next_client();
        later_clients += 1;
    }
    assert_eq!(clients.pop_back().unwrap().answer(), price(3));
}

#[test]
fn requests_time_out_in_a_slow_spell_and_other_items_go_on() {
    let server = Server::start(Settings { price_timeout: Duration::from_millis(300), ..calm() });
    wait_until(|| server.ask("cake").answer() == price(5));
    server.set_health(NEVER, false);
    let waiting = ["tea"; 10].map(|item| server.ask(item));
    assert_eq!(server.ask("cake").answer(), price(5));
    assert!(waiting.map(Pending::answer).iter().all(|answer| *answer == Err(504)));
    server.recover();
    wait_until(|| server.ask("tea").answer() == price(3));
}

#[test]
fn a_client_that_hangs_up_during_its_query_strands_nobody() {
    let server = Server::start(calm());
    server.set_health(NEVER, false);
    let leaver = server.ask("tea");
    wait_until(|| server.queries() == 1);
    server.recover();
    let others = ["tea"; 10].map(|item| server.ask(item));
    wait_until(|| server.requests() == 11);
    drop(leaver);
    assert!(others.map(Pending::answer).iter().all(|answer| *answer == price(3)));
    assert_eq!(server.queries(), 2);
}

#[test]
fn an_expired_price_is_loaded_again_once() {
    let price_lifetime = Duration::from_millis(200);
    let server = Server::start(Settings { price_lifetime, ..calm() });
    assert_eq!(server.ask("tea").answer(), price(3));
    server.backend().set_price(String::from("tea"), 4);
    thread::sleep(price_lifetime);
    assert_eq!(server.ask_at_once(&["tea"; 20]), vec![price(4); 20]);
    assert_eq!(server.queries(), 2);
}

#[test]
fn with_no_lifetime_each_request_makes_one_query() {
    let server = Server::start(Settings { price_lifetime: Duration::ZERO, ..calm() });
    for queries in 1..=3 {
        assert_eq!(server.ask("tea").answer(), price(3));
        assert_eq!(server.queries(), queries);
    }
}

#[test]
fn the_cache_keeps_to_its_bound() {
    let backend_latency = Duration::ZERO;
    let server = Server::start(Settings { max_cached_prices: 20, backend_latency, ..calm() });
    server.ask_for_new_items(100);
    assert_eq!(server.cached(), 20);

    let items = Vec::from_iter((0..100).map(|number: u32| number.to_string()));
    let answers = server.ask_at_once(&Vec::from_iter(items.iter().map(String::as_str)));
    assert_eq!(answers, Vec::from_iter((0..100).map(price)));
    // Two threads that evict at once may each take one.
    assert!((10..=20).contains(&server.cached()), "{}", server.cached());
}

#[test]
fn expired_prices_are_dropped_and_their_memory_goes_back() {
    let server = Server::start(Settings {
        price_lifetime: Duration::ZERO,
        backend_latency: Duration::ZERO,
        ..calm()
    });
    server.ask_for_new_items(500);
    let cache = &server.service.prices.cache;
    let peak = cache.heap_bytes();
    assert_eq!(cache.len(), 500);
    wait_until(|| {
        server.service.remove_expired();
        cache.len() == 0 && cache.heap_bytes() < peak / 4
    });
}

#[test]
fn a_new_price_replaces_the_cached_one_and_a_bad_one_is_refused() {
    let server = Server::start(calm());
    assert_eq!(server.ask("tea").answer(), price(3));
    assert!(server.send("PUT", "/prices/tea", "4\n").answer().is_ok());
    assert_eq!(server.send("PUT", "/prices/tea", "free").answer(), Err(400));
    assert_eq!(server.ask("tea").answer(), price(4));
}

#[test]
fn a_query_that_read_the_old_price_does_not_outlast_an_invalidation() {
    for (method, path) in [("PUT", "/prices/tea"), ("DELETE", "/prices")] {
        let server = Server::start(calm());
        let delay = server.backend().network.blocking_write();
        let early = server.ask("tea");
        wait_until(|| server.queries() == 1);
        server.backend().set_price(String::from("tea"), 4);
        let invalidation = server.send(method, path, "4");
        // It has every chance to end too soon.
        thread::sleep(Duration::from_millis(30));
        drop(delay);
        assert!(invalidation.answer().is_ok());
        assert_eq!(early.answer(), price(3));
        assert_eq!(server.ask("tea").answer(), price(4));
    }
}

#[test]
fn an_invalidation_takes_effect_though_its_client_hangs_up() {
    let server = Server::start(calm());
    let delay = server.backend().network.blocking_write();
    let early = server.ask("tea");
    wait_until(|| server.queries() == 1);
    let change = server.send("PUT", "/prices/tea", "4");
    wait_until(|| server.backend().price("tea") == Some(4));
    drop(change);
    drop(delay);
    assert_eq!(early.answer(), price(3));
    wait_until(|| server.ask("tea").answer() == price(4));
}
