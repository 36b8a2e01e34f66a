//! One thread's recent writes, map by map.

use super::buffer::Producer;
use super::hazard::MapId;
use super::pace::Pace;
use super::retired::Dead;

/// The maps that a thread keeps track of. A write to any other counts as occasional.
const MAPS: usize = 64;

/// The most recently swept first.
#[derive(Default)]
pub(super) struct Streams(Vec<Stream>);

pub(super) struct Stream {
    map: MapId,
    pub(super) pace: Pace,
    /// There is one while the stream is dense and retires entries.
    pub(super) buffer: Option<Producer>,
}

impl Stream {
    /// Leaves the write's dead entry, if it has one, in the buffer. Returns whether that was done.
    #[inline(always)]
    pub(super) fn keep(&mut self, dead: Option<Dead>) -> bool {
        dead.is_none_or(|dead| self.buffer.as_mut().is_some_and(|buffer| buffer.push(dead)))
    }
}

impl Streams {
    #[inline(always)]
    pub(super) fn find(&mut self, map: MapId) -> Option<&mut Stream> {
        #[cold]
        fn search(streams: &mut [Stream], map: MapId) -> Option<&mut Stream> {
            streams.iter_mut().find(|stream| stream.map == map)
        }
        let (first, rest) = self.0.split_first_mut()?;
        if first.map == map { Some(first) } else { search(rest, map) }
    }

    /// Finds or starts a map's stream, and moves it to the front.
    pub(super) fn promote(&mut self, map: MapId) -> &mut Stream {
        let at = self.0.iter().position(|stream| stream.map == map).unwrap_or_else(|| {
            self.0.retain(|stream| !stream.buffer.as_ref().is_some_and(Producer::is_orphaned));
            self.0.truncate(MAPS - 1);
            self.0.push(Stream { map, pace: Pace::new(), buffer: None });
            self.0.len() - 1
        });
        self.0[..=at].rotate_right(1);
        &mut self.0[0]
    }

    pub(super) fn forget(&mut self, map: MapId) {
        self.0.retain(|stream| stream.map != map);
    }
}
