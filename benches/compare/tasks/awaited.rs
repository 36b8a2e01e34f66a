//! The contenders that a task can wait on. In each, a key's value is the key itself.

use std::future::ready;
use std::sync::Arc;

use brentmap::{DefaultHashBuilder, RwMap};
use dashmap::DashMap;
use tokio::sync::RwLock;

use crate::maps::{Contender, Role};

/// Each write returns whether the key was as it expected: absent for `add`, else present.
pub trait Awaited: Default + Send + Sync + 'static {
    const CONTENDER: Contender;

    fn read(&self, key: u64) -> impl Future<Output = Option<u64>> + Send;

    /// Locks a key for writing, awaits `meanwhile`, and then sets the value.
    fn write(&self, key: u64, meanwhile: impl Future + Send) -> impl Future<Output = bool> + Send;

    /// The key's value. If it had none, one task would load it while the others waited.
    fn load(&self, key: u64) -> impl Future<Output = u64> + Send;

    fn add(&self, key: u64) -> impl Future<Output = bool> + Send;

    fn delete(&self, key: u64) -> impl Future<Output = bool> + Send;
}

#[derive(Default)]
pub struct Tasks(RwMap<u64, u64>);

impl Awaited for Tasks {
    const CONTENDER: Contender = Contender { role: Role::Ours, name: "RwMap, async" };

    #[inline(always)]
    async fn read(&self, key: u64) -> Option<u64> {
        self.0.get_async(&key).await.map(|value| *value)
    }

    #[inline(always)]
    async fn write(&self, key: u64, meanwhile: impl Future + Send) -> bool {
        let Some(mut value) = self.0.get_mut_async(&key).await else { return false };
        meanwhile.await;
        *value = key;
        true
    }

    #[inline(always)]
    async fn load(&self, key: u64) -> u64 {
        *self.0.get_or_insert_with_async(key, ready(key)).await
    }

    #[inline(always)]
    async fn add(&self, key: u64) -> bool {
        self.0.insert_async(key, key).await.is_none()
    }

    #[inline(always)]
    async fn delete(&self, key: u64) -> bool {
        self.0.remove_async(&key).await.is_some()
    }
}

/// The blocking form of each of those calls.
#[derive(Default)]
pub struct Blocking(RwMap<u64, u64>);

impl Awaited for Blocking {
    const CONTENDER: Contender = Contender { role: Role::Ours, name: "RwMap, blocking" };

    #[inline(always)]
    async fn read(&self, key: u64) -> Option<u64> {
        self.0.get(&key).map(|value| *value)
    }

    #[inline(always)]
    async fn write(&self, key: u64, meanwhile: impl Future + Send) -> bool {
        let Some(mut value) = self.0.get_mut(&key) else { return false };
        meanwhile.await;
        *value = key;
        true
    }

    #[inline(always)]
    async fn load(&self, key: u64) -> u64 {
        *self.0.get_or_insert_with(key, || key)
    }

    #[inline(always)]
    async fn add(&self, key: u64) -> bool {
        self.0.insert(key, key).is_none()
    }

    #[inline(always)]
    async fn delete(&self, key: u64) -> bool {
        self.0.remove(&key).is_some()
    }
}

/// The usual way round dashmap's blocking guards. A task clones the `Arc`, so that it holds no
/// shard while it waits.
#[derive(Default)]
pub struct LockInEachValue(DashMap<u64, Arc<RwLock<u64>>, DefaultHashBuilder>);

impl LockInEachValue {
    #[inline(always)]
    fn lock_of(&self, key: u64) -> Option<Arc<RwLock<u64>>> {
        self.0.get(&key).map(|lock| Arc::clone(&lock))
    }
}

impl Awaited for LockInEachValue {
    const CONTENDER: Contender = Contender { role: Role::Peer, name: "dashmap of tokio RwLocks" };

    #[inline(always)]
    async fn read(&self, key: u64) -> Option<u64> {
        Some(*self.lock_of(key)?.read().await)
    }

    #[inline(always)]
    async fn write(&self, key: u64, meanwhile: impl Future + Send) -> bool {
        let Some(lock) = self.lock_of(key) else { return false };
        let mut value = lock.write().await;
        meanwhile.await;
        *value = key;
        true
    }

    #[inline(always)]
    async fn load(&self, key: u64) -> u64 {
        let add = || Arc::clone(&self.0.entry(key).or_insert_with(|| Arc::new(RwLock::new(key))));
        *self.lock_of(key).unwrap_or_else(add).read().await
    }

    #[inline(always)]
    async fn add(&self, key: u64) -> bool {
        self.0.insert(key, Arc::new(RwLock::new(key))).is_none()
    }

    #[inline(always)]
    async fn delete(&self, key: u64) -> bool {
        self.0.remove(&key).is_some()
    }
}

/// Its guards lock a bucket of 32 slots.
#[derive(Default)]
pub struct Scc(scc::HashMap<u64, u64, DefaultHashBuilder>);

impl Awaited for Scc {
    const CONTENDER: Contender = Contender { role: Role::Peer, name: "scc HashMap, async" };

    #[inline(always)]
    async fn read(&self, key: u64) -> Option<u64> {
        self.0.read_async(&key, |_, value| *value).await
    }

    #[inline(always)]
    async fn write(&self, key: u64, meanwhile: impl Future + Send) -> bool {
        let Some(mut value) = self.0.get_async(&key).await else { return false };
        meanwhile.await;
        *value = key;
        true
    }

    #[inline(always)]
    async fn load(&self, key: u64) -> u64 {
        match self.read(key).await {
            Some(value) => value,
            None => *self.0.entry_async(key).await.or_insert(key),
        }
    }

    #[inline(always)]
    async fn add(&self, key: u64) -> bool {
        self.0.insert_async(key, key).await.is_ok()
    }

    #[inline(always)]
    async fn delete(&self, key: u64) -> bool {
        self.0.remove_async(&key).await.is_some()
    }
}
