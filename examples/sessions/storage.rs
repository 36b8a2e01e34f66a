//! Keeping the sessions in a file, so that a restart logs nobody out.

use std::io::{self, BufWriter, ErrorKind};
use std::path::Path;

use brentmap::BrentMap;
use tempfile::NamedTempFile;

use crate::Session;

/// With no file there are no sessions yet.
pub fn load(file: &Path) -> io::Result<BrentMap<String, Session>> {
    match std::fs::read(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(BrentMap::new()),
        bytes => Ok(serde_json::from_slice(&bytes?)?),
    }
}

/// Replaces the file in one step, by one that only its owner can read.
pub fn save(sessions: &BrentMap<String, Session>, file: &Path) -> io::Result<()> {
    let file = std::path::absolute(file)?;
    let folder = file.parent().ok_or(ErrorKind::IsADirectory)?;
    let mut writer = BufWriter::new(NamedTempFile::new_in(folder)?);
    // These are the sessions of one instant. Logins and logouts pause only while the snapshot is
    // taken, and not while it is written.
    serde_json::to_writer(&mut writer, &sessions.snapshot())?;
    let written = writer.into_inner()?;
    written.as_file().sync_all()?;
    written.persist(file)?;
    Ok(())
}
