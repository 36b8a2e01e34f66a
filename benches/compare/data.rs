//! The keys and values that the maps hold.

use std::hash::Hash;

use compact_str::CompactString;

pub trait Key: Hash + Eq + Clone + Send + Sync + 'static {
    const NAME: &str;

    /// A different key for each number, in no useful order.
    fn nth(number: u64) -> Self;
}

impl Key for u64 {
    const NAME: &str = "u64";

    fn nth(number: u64) -> Self {
        (number + 1).wrapping_mul(0xD6E8_FEB8_6659_FD93).rotate_left(29)
    }
}

impl Key for String {
    const NAME: &str = "String";

    fn nth(number: u64) -> Self {
        let mut key = String::with_capacity(24);
        std::fmt::write(&mut key, format_args!("session:{:016x}", u64::nth(number))).unwrap();
        key
    }
}

/// The text of a `String` key, kept in the key itself.
pub type InlineString = arrayvec::ArrayString<24>;

impl Key for InlineString {
    const NAME: &str = "ArrayString";

    fn nth(number: u64) -> Self {
        Self::from(&String::nth(number)).unwrap()
    }
}

/// The same, in a type that would put a longer text on the heap.
impl Key for CompactString {
    const NAME: &str = "CompactString";

    fn nth(number: u64) -> Self {
        Self::new(String::nth(number))
    }
}

/// UUIDs and digests.
impl<const N: usize> Key for [u8; N] {
    const NAME: &str = match N {
        16 => "bytes16",
        32 => "bytes32",
        _ => panic!("keys of this width have no name"),
    };

    fn nth(mut number: u64) -> Self {
        let mut key = [0; N];
        for word in key.chunks_exact_mut(8) {
            number = u64::nth(number);
            word.copy_from_slice(&number.to_le_bytes());
        }
        key
    }
}

pub trait Value: From<u64> + Clone + Send + Sync + 'static {
    fn number(&self) -> u64;
}

impl Value for u64 {
    fn number(&self) -> u64 {
        *self
    }
}

/// A value with a destructor.
impl Value for Box<u64> {
    fn number(&self) -> u64 {
        **self
    }
}

/// A value of 128 bytes. A write sets every field, and a read adds them all up.
#[derive(Clone)]
pub struct Record([u64; Self::FIELDS]);

impl Record {
    const FIELDS: usize = 16;
}

impl From<u64> for Record {
    #[inline]
    fn from(number: u64) -> Self {
        Self([number; Self::FIELDS])
    }
}

impl Value for Record {
    #[inline]
    fn number(&self) -> u64 {
        self.0.iter().sum::<u64>() / Self::FIELDS as u64
    }
}
