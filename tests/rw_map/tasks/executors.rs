//! Running one scenario on tokio's two runtimes and on the `futures` crate's executor.

use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::time::{Duration, Instant};

use futures_executor::{LocalPool, LocalSpawner};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Either, LocalBoxFuture, abortable, select};
use futures_util::task::SpawnExt;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::support::{finishes, yield_now};

pub enum Spawner {
    Tokio,
    Pool(LocalSpawner),
}

pub struct Task<T> {
    output: Pin<Box<dyn Future<Output = Option<T>>>>,
    abort: Box<dyn Fn()>,
}

/// Runs the scenario on each executor. Two of them have one thread, so a call that blocked would
/// hang.
pub fn on_each_executor(scenario: impl AsyncFn(Spawner) + Send + 'static) {
    finishes(move || run_on_each(&|spawner| Box::pin(scenario(spawner))));
}

fn run_on_each<'s>(scenario: &dyn Fn(Spawner) -> LocalBoxFuture<'s, ()>) {
    let mut workers = Builder::new_multi_thread();
    for builder in [&mut Builder::new_current_thread(), workers.worker_threads(3)] {
        builder.enable_time().build().unwrap().block_on(scenario(Spawner::Tokio));
    }
    let mut pool = LocalPool::new();
    pool.run_until(scenario(Spawner::Pool(pool.spawner())));
}

impl Spawner {
    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> Task<T> {
        self.spawn_boxed(Box::pin(task))
    }

    /// Boxing the futures lets each executor be compiled once for each type of output.
    fn spawn_boxed<T: Send + 'static>(&self, task: BoxFuture<'static, T>) -> Task<T> {
        let Self::Pool(pool) = self else {
            let task = tokio::spawn(task);
            let handle = task.abort_handle();
            return Task {
                output: Box::pin(task.map(Result::ok)),
                abort: Box::new(move || handle.abort()),
            };
        };
        let (task, handle) = abortable(AssertUnwindSafe(task).catch_unwind());
        let (sender, output) = oneshot::channel();
        let report = async move {
            let outcome = task.await.ok().and_then(Result::ok);
            drop(sender.send(outcome));
        };
        pool.spawn(report).unwrap();
        Task {
            output: Box::pin(output.map(Result::unwrap)),
            abort: Box::new(move || handle.abort()),
        }
    }
}

impl<T> Task<T> {
    pub fn abort(&self) {
        (self.abort)();
    }

    /// Its output, unless it panicked or was aborted.
    pub async fn join(self) -> Option<T> {
        self.output.await
    }
}

pub async fn join_all<T>(tasks: Vec<Task<T>>) -> Vec<T> {
    let mut outputs = Vec::new();
    for task in tasks {
        outputs.push(task.join().await.expect("a task failed"));
    }
    outputs
}

pub async fn until(is_done: impl Fn() -> bool) {
    while !is_done() {
        yield_now().await;
    }
}

/// Drops `work` if it is not ready in time.
pub async fn timeout<F: Future>(limit: Duration, work: F) -> Option<F::Output> {
    if Handle::try_current().is_ok() {
        return tokio::time::timeout(limit, work).await.ok();
    }
    let start = Instant::now();
    match select(pin!(work), pin!(until(move || start.elapsed() > limit))).await {
        Either::Left((output, _)) => Some(output),
        Either::Right(_) => None,
    }
}
