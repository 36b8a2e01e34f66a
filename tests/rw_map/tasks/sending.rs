//! The futures are `Send`. The compiler is known to stumble over lifetimes and trait objects when
//! it proves that, so these have both.

use std::error::Error;
use std::fmt::Display;

use brentmap::RwMap;

type Value = Box<dyn Display + Send + Sync>;
type Failure = Box<dyn Error + Send + Sync>;

fn spawn<T: Send + 'static>(task: impl Future<Output = T> + Send + 'static) -> T {
    std::thread::spawn(|| futures_executor::block_on(task)).join().unwrap()
}

fn value() -> Value {
    Box::new(1)
}

#[test]
fn the_futures_are_send_with_borrowed_keys_and_trait_objects() {
    let map = RwMap::<&'static str, Value>::new();
    let shown = spawn(async move {
        map.insert_async("a", value()).await;
        map.entry_async("b").await.or_insert_with(value);
        map.get_or_insert_with_async("c", async { value() }).await;
        drop(map.get_or_try_insert_with_async("d", async { Ok::<_, ()>(value()) }).await);
        map.remove_async("a").await;
        map.retain_async(|key, _| *key != "b").await;
        let read = map.get_async("c").await.unwrap();
        let write = map.get_mut_async("d").await.unwrap();
        format!("{read} {write} {}", map.len())
    });
    assert_eq!(shown, "1 1 2");
}

#[test]
fn the_futures_of_a_cache_are_send_with_borrowed_keys_and_trait_objects() {
    let map = RwMap::<&'static str, Value>::new();
    let shown = spawn(async move {
        for key in ["a", "b"] {
            drop(map.get_or_load_async(&key, async { Ok::<_, Failure>(value()) }).await);
        }
        let failed = map.get_or_load_async(&"c", async { Err(Failure::from("down")) }).await;
        map.remove_if_async("a", |key, _| *key == "a").await;
        let mut shown = Vec::new();
        map.for_each_async(|key, value| shown.push(format!("{key} {value}"))).await;
        map.wait_for_loaders_async().await;
        map.clear_async().await;
        format!("{shown:?} {} {}", failed.err().unwrap(), map.len())
    });
    assert_eq!(shown, r#"["b 1"] down 0"#);
}
